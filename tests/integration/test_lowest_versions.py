"""The wheel, installed outside the checkout with the oldest libraries that it allows, does the main job."""

import json

import pytest

from tests.support import stack
from tests.support.data import ROOT
from tests.support.environments import UV, environment_with, run


def test_a_forecast_by_command_and_over_http(tmp_path, monkeypatch):
    run(UV, "build", "--wheel", "--out-dir", tmp_path, folder=ROOT)
    oldest = "--resolution=lowest-direct", "--requirements", ROOT / "pyproject.toml"
    longlift = environment_with(next(tmp_path.glob("*.whl")), tmp_path, *oldest) / "longlift"
    run(longlift, "simulate", "shop", "--units=2000", "--out=shop.csv", folder=tmp_path)
    options = "--outcome=clicks", "--observed-periods=6", "--horizon=12", "--json"
    alone = json.loads(run(longlift, "forecast", "shop.csv", *options, folder=tmp_path))

    monkeypatch.setattr(stack, "LONGLIFT", str(longlift))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    with stack.Stack(tmp_path) as service:
        served = json.loads(run(longlift, "forecast", "shop.csv", *options, f"--url={service.url}", folder=tmp_path))
        assert {service.api.get(path).status_code for path in ("/", "/static/site.js", "/openapi.json")} == {200}
    finals = [each["comparisons"][0]["effects"][-1]["estimate"] for each in (alone, served)]
    assert finals[0] == pytest.approx(finals[1])
    saved = (tmp_path / "shop-report.html").read_text()
    assert ("<svg" in saved, "<nav" in saved) == (True, False)
