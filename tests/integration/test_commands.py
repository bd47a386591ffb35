import json
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from app.cli import cli, executor, local, parsing, remote
from app.ingest import pipeline
from app.simulate.company import history
from tests.support.data import ROOT, autoregressive, csv_bytes
from tests.support.gateway import gateway
from tests.support.stack import clean_environment

FORECAST = "forecast data.csv --outcome y --horizon 9 --model last"


@pytest.fixture(autouse=True)
def file(tmp_path, small_csv, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    (tmp_path / "data.csv").write_bytes(small_csv)
    return str(tmp_path / "data.csv")


def run(line):
    done = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def figures(line):
    return json.loads(run(f"{line} --json").stdout)


def refusal(line):
    done = CliRunner().invoke(cli, shlex.split(line))
    assert done.exit_code
    message = getattr(done.exception, "message", "")
    return " ".join(re.sub(r"\x1b\[[\d;]*m|│", "", f"{done.stderr} {message}").split())


@pytest.mark.parametrize(
    ("line", "opening"),
    [
        ("forecast --outcome y --horizon 9 --observed-periods 4 --by x --quantiles 2", "Against control, treatment"),
        ("readout --outcome y --outcome 'any(s)' --guardrail s:lower:5% --horizon 9 --model linear", "treatment"),
        ("backtest --outcome y --models last,linear --model linear:lags=1 --observed-periods 3,4", "The model"),
        ("check --outcome y --pairs 2:3,2:4 --match-on y", "The experiment"),
        ("sensitivity --outcome y --horizon 9 --thetas 1 --subset y --replicates 100", "treatment"),
        ("plan --outcome y --horizon 9 --target-width 0.001 --model linear", "Running longer"),
    ],
)
def test_each_kind_gives_what_the_service_gives(embedded, line, opening):
    assert figures(f"{line} data.csv") == figures(f"{line} data.csv --url {embedded.url}")
    assert opening in run(f"{line} data.csv --report own.html").stdout.splitlines()[0]
    assert "<h1" in Path("own.html").read_text()


def test_a_report_made_here_shows_what_was_seen_later():
    run(f"{FORECAST} --observed-periods 3")
    assert "seen later" in Path("data-report.html").read_text().lower()


def test_helper_processes_change_no_figure(monkeypatch):
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", 5000)
    alone, shared_out, steps = figures(FORECAST), executor.LocalExecutor._shared_out, []

    def noted(self, pool, step, *rest):
        steps.append(step.name)
        return shared_out(self, pool, step, *rest)

    monkeypatch.setattr(local, "LARGE_BYTES", 0)
    monkeypatch.setattr(executor.LocalExecutor, "_shared_out", noted)
    assert figures(FORECAST) == alone
    assert "ingest.pivot" in steps


def test_a_small_forecast_loads_no_server_and_no_slow_library():
    script = "import app.cli, sys; app.cli.cli(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, *FORECAST.split()], capture_output=True, text=True, check=True)
    slow = {"fastapi", "uvicorn", "celery", "alembic", "sqlalchemy", "httpx", "sklearn", "scipy.stats"}
    assert not slow & set(done.stdout.split())


def test_a_prior_is_kept_only_in_a_service(embedded):
    Path("past.csv").write_bytes(csv_bytes(history(np.random.default_rng(0), 6, lasting=0.3)))
    assert "This prior was not kept" in run("learn past.csv --horizon 8").stdout
    assert "--prior 'by command'" in run(f"learn past.csv --horizon 8 --name 'by command' --url {embedded.url}").stdout
    plain = f"forecast data.csv --outcome y --horizon 9 --url {embedded.url}"
    run(f"{plain} --prior 'by command'")
    assert "no prior" in refusal(f"{plain} --prior unheard-of")
    assert '"unheard-of"' in refusal(f"learn --experiments unheard-of --name x --url {embedded.url}")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a:lower:5%", {"outcome": "a", "better": "lower", "threshold": 0.05}),
        ("p:95", {"outcome": "p:95"}),
        ("band:lower", {"outcome": "band:lower"}),
        ("band:lower:1%", {"outcome": "band:lower", "threshold": 0.01}),
        ("km/h", {"outcome": "km/h"}),
        ("km/h/a, b", {"outcome": {"numerator": "km/h", "denominator": "a, b"}}),
        ("any(km/h):lower", {"outcome": {"any": "km/h"}, "better": "lower"}),
    ],
)
def test_a_metrics_own_name_comes_first(text, expected):
    known = ["a", "p:95", "band:lower", "KM/h", "a, b"]
    assert parsing.readout_metric(text, "goal", known) == {"role": "goal", **expected}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (f"{FORECAST} --outcome s", "use `longlift readout`"),
        (f"{FORECAST} --horizon=10", '--horizon: it takes one value, and was given "9" and "10"'),
        (f"{FORECAST} --day-first --month-first", "it takes one value"),
        (f"{FORECAST} --observed-periods 8", "--observed-periods is 8, but the data end"),
        (f"{FORECAST} --level 95", "--level"),
        (f"{FORECAST} --unit id", 'it has "unit", "arm", "period"'),
        (f"{FORECAST} --unit id", "Name the right one with --unit."),
        (f"{FORECAST} --control none", 'Set --control to one of "control", "treatment"'),
        (f"{FORECAST} --surrogate-set past", "--surrogate-set: it is kept in a service"),
        (f"{FORECAST} --dataset 1", "one source of data"),
        ("check --outcome y --dataset 1 --url http://127.0.0.1 --unit id", "--unit: it is for reading a file"),
        ("readout data.csv --horizon 9 --guardrail y:lower:0.05", "needs a % sign"),
    ],
)
def test_a_refusal_names_the_flag(line, expected):
    assert expected in refusal(line)


def test_a_list_is_split_at_commas_outside_quotes():
    assert parsing.names(['a, "b, c","d"', "e,f"], known=["E,F"]) == ["a", "b, c", '"d"', "e,f"]


def test_users_text_stays_text():
    label = "[red]x[/]:smile:\x9b31m"
    frame = autoregressive(50, lifts={"control": 0, label: 0.3}).rename(columns={"y": "[/b]a:b,c"})
    Path("data.csv").write_bytes(csv_bytes(frame))
    shown = run("readout data.csv --goal '[/b]a:b,c:lower' --horizon 9 --model last").stdout
    assert "[red]x[/]:smile:?31m against control" in shown
    assert "[/b]a:b,c (lower is better)" in shown
    assert "\x9b" not in shown


def test_brief_faults_make_one_dataset_and_one_job(embedded):
    with gateway(embedded.url) as proxy:
        faults = {"/v1/datasets": ["lose", 503], "/v1/jobs": [429, "lose"]}
        proxy.fault = lambda method, path: faults[path].pop() if faults.get(path) else None
        assert figures(f"{FORECAST} --experiment retried --url {proxy.url}") == figures(FORECAST)
    assert len({key for method, _, key in proxy.calls if method == "POST"}) == 2
    [dataset] = embedded.api.get("/v1/datasets?experiment=retried").json()["items"]
    assert len(embedded.api.get(f"/v1/jobs?dataset_id={dataset['id']}").json()["items"]) == 1
    assert figures(f"{FORECAST.replace('data.csv', '')} --dataset {dataset['id']} --url {embedded.url}")


def test_a_bad_spec_is_refused_before_the_upload(embedded):
    with gateway(embedded.url) as proxy:
        for fault in ("--cap 5", "--observed-periods 9", "--surrogate-set unheard-of"):
            refusal(f"{FORECAST} {fault} --url {proxy.url}")
    assert "POST" not in [method for method, _, _ in proxy.calls]


@pytest.mark.parametrize("cause", ["outage", "interrupt"])
def test_giving_up_says_how_to_fetch_the_job(embedded, monkeypatch, cause):
    follow = remote.Remote._follow

    def interrupted(self, path, description):
        if "jobs" in path:
            raise KeyboardInterrupt
        return follow(self, path, description)

    with gateway(embedded.url) as proxy:
        with monkeypatch.context() as patch:
            patch.setattr(remote, "PATIENCE_SECONDS", 0.1)
            if cause == "interrupt":
                patch.setattr(remote.Remote, "_follow", interrupted)
            proxy.fault = lambda method, path: 503 if path.startswith("/v1/jobs/") else None
            said = refusal(f"{FORECAST} --url {proxy.url}")
        proxy.fault = lambda method, path: None
        assert figures(re.search(r"longlift (result \S+ --url \S+)", said)[1]) == figures(FORECAST)


def test_the_version():
    assert re.fullmatch(r"longlift \d+\.\d+\S*\n", run("--version").stdout)


def test_a_refusal_is_one_line_and_a_failure_code(embedded, file):
    done = embedded.command("forecast", file, "--outcome", "z", "--horizon", "9", "--url", embedded.url)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith('Error: The dataset has no metric "z"')


def test_the_demo_runs_from_the_wheel_alone(tmp_path):
    uv = Path(sys.executable).with_name("uv")
    subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    script = "import app.cli, sys; assert 'site' in app.cli.__file__; sys.argv[1:] = ['demo']; app.cli.main()"
    environment = clean_environment(database_url="postgresql:///must_not_be_used") | {
        "PYTHONPATH": str(tmp_path / "site")
    }
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Do not ship treatment." in done.stdout
    assert "more revenue, but users leave faster; the two cross in about week" in done.stdout
    assert "for 2,000,000 users" in done.stdout
    assert "Truth" in done.stdout


def test_a_simulated_file_can_be_backtested(embedded, tmp_path):
    done = embedded.command("simulate", "stabilised_1", "--out", str(tmp_path / "s.csv"), "--units", "2000")
    truth = json.loads(done.stdout)["true_effects"]
    dataset = embedded.api.upload((tmp_path / "s.csv").read_bytes())
    result = embedded.api.analyse(dataset, kind="backtest", models=["linear", "constant"], observed_periods=[3])
    linear, constant = result["scores"]
    assert linear["bias"] < 0.1 < 1 < constant["bias"]
    assert linear["effects"][-1]["estimate"] == pytest.approx(truth[-1], abs=0.15)
