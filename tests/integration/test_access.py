"""Who may call the service."""

import pytest
import yaml
from fastapi.testclient import TestClient
from sqlalchemy.exc import OperationalError

from app.main import create_app
from app.services import keys
from app.settings import Settings
from tests.support.data import ROOT
from tests.support.stack import Stack, half_an_upload


@pytest.mark.parametrize(
    ("peer", "headers", "status"),
    [
        ("127.0.0.1", {}, 200),
        ("::1", {"Host": "[::1]:8000", "Origin": "http://[::1]:8000"}, 200),
        ("192.0.2.1", {}, 403),
        ("127.0.0.1", {"Host": "localhost.example"}, 403),
        ("127.0.0.1", {"Origin": "https://other.example"}, 403),
        ("127.0.0.1", {"Origin": "null"}, 403),
    ],
)
def test_with_no_key_only_this_machine_is_served_unless_behind_a_gateway(tmp_path, peer, headers, status):
    for behind_gateway, expected in ((False, status), (True, 200)):
        app = create_app(Settings.model_construct(data_dir=tmp_path, behind_gateway=behind_gateway))
        client = TestClient(app, "http://localhost", client=(peer, 1))  # in this process: no socket is opened
        assert client.get("/v1/jobs", headers=headers).status_code == expected


def test_a_listed_origin_can_read_every_refusal_and_cannot_use_the_cookie(tmp_path, monkeypatch):
    origin = "https://dash.example"
    app = create_app(Settings.model_construct(data_dir=tmp_path, cors_origins=(origin,), max_queued_jobs=0))

    def status(method="GET", peer="127.0.0.1", **headers):
        client = TestClient(app, "http://localhost", client=(peer, 1), headers={"Origin": origin})
        reply = client.request(method, "/v1/datasets", headers=headers, files={"file": b"x"})
        assert reply.headers["Access-Control-Allow-Origin"] == origin
        assert "Retry-After" in reply.headers["Access-Control-Expose-Headers"]
        return reply.status_code

    def lose_the_database(*_):
        raise OperationalError("", None, OSError())

    assert (status(), status("POST"), status(peer="192.0.2.1")) == (200, 429, 403)
    key = keys.create(app.state.context.database, "dashboard", read_only=False)
    assert (status(authorization=f"Bearer {key}"), status(cookie=f"longlift_key={key}")) == (200, 401)
    for fault, expected in ((lose_the_database, 503), (None, 500)):
        monkeypatch.setattr(keys, "look_up", fault)
        assert status() == expected


def test_origins_are_read_as_browsers_write_them():
    origins = Settings(cors_origins="HTTPS://Dash.example:443/, http://[::1]:8080,http://a:443").cors_origins
    assert origins == ("https://dash.example", "http://[::1]:8080", "http://a:443")
    for wrong in ("*", "null", "dash.example", "https://*.example", "https://dash.example/home"):
        with pytest.raises(ValueError, match="must list origins"):
            Settings(cors_origins=wrong)


def test_keys(tmp_path, small_csv):
    with Stack(tmp_path) as stack:
        api = stack.api
        full, reader = (
            stack.command("keys", "create", *each).stdout.strip() for each in (["ci"], ["bi", "--read-only"])
        )
        assert [api.get(path).status_code for path in ("/healthz", "/readyz", "/docs", "/openapi.json")] == [200] * 4
        assert {api.get(path).status_code for path in ("/v1/jobs", "/metrics", "/", "/nothing")} == {401}
        with half_an_upload(stack) as connection:
            assert b" 401 " in connection.recv(100)

        api.headers["Authorization"] = f"Bearer {reader}"
        assert (api.get("/v1/jobs").status_code, api.start_upload(b"x").status_code) == (200, 403)
        api.headers["Authorization"] = f"Bearer {full}"
        assert api.upload(small_csv)["status"] == "ready"
        assert full not in str(stack.sql("SELECT * FROM api_keys")) + stack.server.log.read_text()

        for name in ("ci", "bi"):
            stack.command("keys", "revoke", name)
        assert api.get("/v1/jobs").json()["code"] == "invalid_key"
        assert api.get("/v1/jobs", headers={"Authorization": ""}).json()["code"] == "missing_key"
        assert stack.command("keys", "list").stdout.count("revoked") == 2


def test_the_compose_file_ships_no_secret_and_publishes_only_the_api():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert services["postgres"]["environment"]["POSTGRES_PASSWORD"].startswith("${POSTGRES_PASSWORD:?")
