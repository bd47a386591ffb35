"""The service behind nginx, with PgBouncer before Postgres and TLS before Redis; all real, and on loopback."""

import os
import re
import shutil
import ssl
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import text

from app.db.engine import Database
from app.db.postgres import connection_options
from app.errors import InvalidError
from app.settings import Settings
from tests.support.stack import Api, Process, Stack, eventually, free_port, sql, tool
from worker import capacity
from worker.broker import Broker, celery_app

PGBOUNCER = """[databases]
* = host=127.0.0.1 port={postgres} user=longlift
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
"""
# 127.0.0.2 is not among the proxies that are trusted by default.
NGINX = """daemon off; pid pid; error_log stderr; master_process off; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server {{
        listen 127.0.0.1:{port} ssl; ssl_certificate {tls}/cert.pem; ssl_certificate_key {tls}/key.pem;
        location /longlift/ {{
            proxy_pass http://127.0.0.1:{service}/; proxy_bind 127.0.0.2; client_max_body_size 0;
            proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-Proto $scheme;
            proxy_set_header X-Forwarded-For $remote_addr;
        }}
    }}
}}"""


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test -days 2"
    command = [tool("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def tls_redis(tls):
    port = free_port()
    options = f"--port 0 --tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"
    redis = Process([tool("redis-server"), "--bind", "127.0.0.1", *options.split(), "--save", ""], tls)
    eventually(lambda: "Ready to accept" in redis.log.read_text())
    yield port
    redis.kill()


@pytest.fixture(scope="module")
def pgbouncer(postgres):
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        (folder / "ini").write_text(PGBOUNCER.format(postgres=postgres.port, port=port))
        if postgres.owner:
            shutil.chown(folder, postgres.owner)
        bouncer = Process([tool("pgbouncer"), "ini"], folder, user=postgres.owner)
        eventually(lambda: "process up" in bouncer.log.read_text())
        yield port
        bouncer.kill()


@pytest.fixture(scope="module")
def site(tmp_path_factory, postgres, pgbouncer, tls, tls_redis):
    folder, port = tmp_path_factory.mktemp("neighbours"), free_port()
    stack = Stack(folder, postgres, concurrency=1, root_path="/longlift/", trusted_proxies="127.0.0.2/32")
    stack.route_database(pgbouncer)
    stack.settings["broker_url"] = f"rediss://127.0.0.1:{tls_redis}/0?ssl_ca_certs={tls}/cert.pem"
    with stack:
        (folder / "nginx.conf").write_text(NGINX.format(port=port, service=stack.port, tls=tls))
        stack.start("nginx", tool("nginx"), "-p", str(folder), "-e", "stderr", "-c", "nginx.conf")
        stack.key = stack.command("keys", "create", "platform").stdout.strip()
        trust = ssl.create_default_context(cafile=tls / "cert.pem")
        with Api(base_url=f"https://127.0.0.1:{port}/longlift", verify=trust, timeout=120, trust_env=False) as outside:
            eventually(lambda: outside.get("/healthz").is_success)
            stack.outside, stack.bearer = outside, {"Authorization": f"Bearer {stack.key}"}
            yield stack


def test_a_forecast_goes_through_all_three(site, small_csv):
    api, wait = site.outside, site.bearer | {"Prefer": "wait=50"}
    assert api.get("/readyz").json() == {"status": "ok", "broker": "ok"}
    reply = api.submit(api.start_upload(small_csv, headers=wait).json(), wait)
    address = reply.url.join(reply.headers["Location"])
    assert {api.get(address, headers=wait).json()["status"] for _ in range(30)} == {"succeeded"}
    for link in api.get(f"{address}/artifacts", headers=wait).json()["items"]:
        assert api.get(address.join(link["url"]), headers=wait).status_code == 200
    assert '"error"' not in site.worker.log.read_text() + site.server.log.read_text()
    assert sql(site.settings["database_url"], "SHOW idle_in_transaction_session_timeout") == [("0",)]


def test_people_sign_in_under_the_prefix_and_over_tls(site):
    api = site.outside
    turned_away = api.get("/", headers={"Accept": "text/html"}, follow_redirects=True)
    assert (turned_away.status_code, turned_away.url.path) == (200, "/longlift/sign-in")
    signed_in = api.post("/sign-in", data={"key": site.key, "then": turned_away.url.params["then"]})
    assert (signed_in.headers["Location"], "Secure" in signed_in.headers["Set-Cookie"]) == ("/longlift/", True)
    for page in ("/", "/docs"):
        links = re.findall(r"""(?:href=|src=|action=|url: )["'](/[^"']*)""", api.get(page).text)
        assert links
        assert {api.get(api.base_url.join(link)).status_code for link in links} <= {200, 405}, links
    assert api.get("/openapi.json").json()["servers"] == [{"url": "/longlift"}]
    api.cookies.clear()


def test_redirects_stay_relative_and_head_works(site):
    assert site.outside.get("/v1/jobs/?limit=1", headers=site.bearer).headers["Location"] == "/longlift/v1/jobs?limit=1"
    for api, path in ((site.outside, "/v1/jobs"), (site.api, "/longlift/v1/jobs"), (site.api, "/healthz")):
        head, get = api.head(path, headers=site.bearer), api.get(path, headers=site.bearer)
        assert (head.status_code, head.content, head.headers["Content-Length"]) == (200, b"", str(len(get.content)))


@pytest.mark.parametrize(
    ("host", "query", "connects"),
    [
        ("127.0.0.1", "", False),
        ("127.0.0.1", "ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={ca}", True),
        ("localhost", "ssl_ca_certs={ca}", False),
        ("localhost", "ssl_ca_certs={ca}&ssl_check_hostname=false", True),
        ("127.0.0.1", "ssl_cert_reqs=none", True),
        ("127.0.0.1", "ssl_cert_reqs=CERT_NONE", True),
    ],
)
def test_both_redis_clients_verify_unless_told_not_to(tls, tls_redis, host, query, connects):
    settings = Settings(broker_url=f"rediss://{host}:{tls_redis}/1?{query.format(ca=tls / 'cert.pem')}")
    assert Broker(settings).reachable() == connects
    with celery_app(settings).connection() as connection:
        if connects:
            connection.ensure_connection(max_retries=0)
        else:
            with pytest.raises(Exception, match=r"(?i)certificate"):
                connection.ensure_connection(max_retries=0)


def test_the_first_host_that_takes_writes_is_used(postgres):
    url = postgres.new_database().replace("@", f"@127.0.0.1:{free_port()},")
    database = Database(Settings(database_url=url))
    with database.write() as session:
        assert session.scalar(text("SELECT 1")) == 1
    sql(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET default_transaction_read_only = on")
    with pytest.raises(psycopg.OperationalError, match="read-only"):
        psycopg.connect(**connection_options(Settings(database_url=url).sqlalchemy_url))
    database.engine.dispose()


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("u:a,b%2F@h:1/d?connect_timeout=9", {"password": "a,b/", "host": "h", "connect_timeout": "9"}),
        ("u:p@a:1,[::1]:2/d", {"host": "a,::1", "port": "1,2", "tcp_user_timeout": 15_000}),
        ("u@/d?host=a:1&host=b:2&target_session_attrs=any", {"host": "a,b", "target_session_attrs": "any"}),
    ],
)
def test_database_urls(url, expected):
    assert expected.items() <= connection_options(f"postgresql+psycopg://{url}").items()


def test_a_bad_database_url_is_named_without_its_password():
    with pytest.raises(InvalidError, match="LONGLIFT_DATABASE_URL") as caught:
        connection_options("postgresql+psycopg://u:secret@h:port/d")
    assert "secret" not in caught.value.message


def test_default_concurrency_follows_affinity_and_the_memory_limit(tmp_path, monkeypatch):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert capacity.default_concurrency() == 1
    finally:
        os.sched_setaffinity(0, allowed)
    monkeypatch.setattr(capacity, "cpu_count", lambda: 64)
    monkeypatch.setattr(capacity, "MEMORY_LIMITS", [tmp_path / "memory.max"])
    for limit, expected in (("max\n", 64), (f"{3 * 2**30}\n", 3), ("1000\n", 1)):
        (tmp_path / "memory.max").write_text(limit)
        assert capacity.default_concurrency() == expected


def test_default_concurrency_follows_the_cpu_quota(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(capacity, "CGROUP", tmp_path)
    for quota, expected in (("max 100000\n", 64), ("250000 100000\n", 3)):
        (tmp_path / "cpu.max").write_text(quota)
        assert capacity.cpu_count() == expected
    (tmp_path / "cpu").mkdir()
    (tmp_path / "cpu" / "cpu.cfs_period_us").write_text("100000\n")
    for quota, expected in (("-1\n", 3), ("50000\n", 1)):
        (tmp_path / "cpu" / "cpu.cfs_quota_us").write_text(quota)
        assert capacity.cpu_count() == expected
