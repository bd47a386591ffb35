import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.data import ROOT
from tests.support.stack import clean_environment


@pytest.fixture
def file(tmp_path, small_csv):
    (tmp_path / "data.csv").write_bytes(small_csv)
    return str(tmp_path / "data.csv")


def test_forecast_prints_json_alone_on_stdout(embedded, file):
    done = embedded.command("forecast", file, "--outcome", "y", "--horizon", "9", "--json", "--url", embedded.url)
    assert len(json.loads(done.stdout)["comparisons"][0]["effects"]) == 9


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
    assert "Truth" in done.stdout


def test_a_simulated_file_can_be_backtested(embedded, tmp_path):
    done = embedded.command("simulate", "stabilised_1", "--out", str(tmp_path / "s.csv"), "--units", "2000")
    truth = json.loads(done.stdout)["true_effects"]
    dataset = embedded.api.upload((tmp_path / "s.csv").read_bytes())
    result = embedded.api.analyse(dataset, kind="backtest", models=["linear", "constant"], observed_periods=[3])
    linear, constant = result["scores"]
    assert linear["bias"] < 0.1 < 1 < constant["bias"]
    assert linear["effects"][-1]["estimate"] == pytest.approx(truth[-1], abs=0.15)
