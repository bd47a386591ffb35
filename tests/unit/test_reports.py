"""Every kind's files can be drawn, from awkward results too, and users' text stays text in them."""

import csv
import io
from datetime import UTC, datetime
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from app.report import FORMATS, formats_for
from app.report.subject import Subject
from tests.support.data import autoregressive, scenario
from tests.support.local import Dataset

LABELS = ["<b>x</b>", "=1+1"]
KINDS = {
    "forecast": {"observed_periods": 4, "horizon": 8, "by": "region"},
    "backtest": {"observed_periods": [4], "models": ["linear", "additive"]},
    "readout": {"horizon": 8, "metrics": [{"outcome": "$a$"}, {"outcome": "s", "role": "guardrail"}]},
    "assumption_tests": {},
    "sensitivity": {"horizon": 8, "thetas": [1]},
    "plan": {"horizon": 8, "target_width": 0.5},
}


def files(result):
    job = SimpleNamespace(id="1", kind=result.kind, finished_at=datetime.now(UTC), spec={"outcome": LABELS[0]})
    return {name: FORMATS[name].render(Subject(job, result, LABELS[0])) for name in formats_for(result.kind)}


@pytest.mark.parametrize("kind", KINDS)
def test_labels_stay_text(kind):
    frame = autoregressive(120, lifts={"control": 0, **dict.fromkeys(LABELS, 0.3)}).rename(columns={"y": "$a$"})
    frame = frame[(frame.arm != LABELS[1]) | (frame.region != "west")].replace({"north": "<b>\x01"})
    outcome = {} if kind == "readout" else {"outcome": "$a$"}
    made = files(Dataset(frame).job(kind, **outcome, **KINDS[kind]))
    assert ("<b>" in made["report.html"], "&lt;b&gt;x" in made["report.html"]) == (False, True)
    assert "<svg" in made["report.html"]
    assert "http" not in made["report.html"]
    if "effects.svg" in made:
        texts = list(ElementTree.fromstring(made["effects.svg"]).itertext())
        assert "Effect on $a$" in texts
        assert any(text.startswith("<b>x</b> against") for text in texts)
        assert {row["arm"] for row in csv.DictReader(io.StringIO(made["effects.csv"]))} == {"<b>x</b>", "'=1+1"}


@pytest.mark.parametrize("kind", ["forecast", "sensitivity", "plan"])
def test_a_forecast_that_ran_away_is_not_drawn_as_no_effect(kind):
    frame = scenario("irrelevant_surrogate", 200)[0].eval("y = y + s1 ** 3")
    spec = {"target_width": 1} if kind == "plan" else {}
    result = Dataset(frame).job(
        kind, model="linear", observed_periods=2, horizon=1000, inference={"replicates": 20}, **spec
    )
    report = files(result)["report.html"]
    assert any(words in report for words in ("could be forecast", "no interval to overturn", "do not exist"))


def test_a_metric_that_is_always_zero_can_be_drawn():
    report = files(Dataset(autoregressive().eval("y = 0"), metrics=["y"]).forecast("auto"))["report.html"]
    assert "does not vary" in report
