"""Every kind's files can be drawn, from awkward results too, and users' text stays text in them."""

import csv
import io
import re
import subprocess
import sys
from datetime import UTC, datetime
from types import SimpleNamespace
from urllib.parse import urljoin
from xml.etree import ElementTree

import numpy as np
import pytest

from app.contracts.datasets import DatasetSpec
from app.contracts.specs import Ratio, Share
from app.report import words
from app.report.artifacts import FORMATS, formats_for
from app.report.drawing import NARROW, Axis, Panel, axis_around, svg
from app.report.marks import ALERT, Series, Style
from app.report.saving import without_links
from app.report.subject import Subject
from app.report.terms import Terms
from app.simulate.company import readouts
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
    "design": {"horizon": 4, "lift": 0.1, "allocation": dict.fromkeys(LABELS, 1)},
}


def files(result, **later):
    job = SimpleNamespace(id="1", kind=result.kind, finished_at=datetime.now(UTC), spec={"outcome": LABELS[0]})
    job.dataset_id, job.experiment, job.team = "2", "a&b/</nav>", None
    subject = Subject(job, result, LABELS[0], **later)
    return {name: FORMATS[name].render(subject) for name in formats_for(result.kind)}


def text_of(html):
    return " ".join(re.sub(r"<[^>]*>", " ", html.partition("<main>")[2]).split())


@pytest.fixture(scope="module")
def dataset():
    return Dataset(autoregressive())


@pytest.fixture(scope="module")
def forecast(dataset):
    return dataset.forecast("auto", 8, 50, observed_periods=4)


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
        assert any(text.startswith(("Effect on $a$ per unit", "Lift in $a$ per unit")) for text in texts)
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
    assert any(words in report for words in ("could be forecast", "do not exist"))


def test_a_metric_that_is_always_zero_can_be_drawn():
    report = files(Dataset(autoregressive().eval("y = 0"), metrics=["y"]).forecast("auto"))["report.html"]
    assert "does not vary" in report


def test_a_forecast_leads_with_the_lift_and_its_own_interval(forecast):
    lift, made = forecast.comparisons[0].effects[-1].relative, files(forecast)
    said = f"y per unit per period by {lift.estimate:+.1%} (95% interval {lift.lower:+.1%} to {lift.upper:+.1%})"
    assert said in re.search("<h1>(.*)</h1>", made["report.html"])[1]
    assert made["effects.csv"].startswith(
        "arm,control,segment,period,source,estimate,std_error,lower,upper,p_value,control_mean,"
        "relative_estimate,relative_lower,relative_upper,chance_positive\n"
    )


def test_with_no_lift_the_effect_is_given_and_an_unreliable_verdict_comes_first(forecast):
    result = forecast.model_copy(deep=True)
    [comparison] = result.comparisons
    comparison.verdict.level, final = "unreliable", comparison.effects[-1]
    final.relative, final.estimate, final.lower, final.upper, final.chance_positive = None, 0.5, 0.25, 0.75, 1
    for text in (words.headlines(result)[0], text_of(files(result)["report.html"])):
        assert text.startswith("The forecast is unreliable.")
        assert "by +0.50 (95% interval +0.25 to +0.75)" in text
        assert "is over 99%" in text


def test_a_readout_leads_with_its_decision_and_knows_which_way_is_better(dataset):
    metrics = [{"outcome": "y"}, {"outcome": "s", "role": "guardrail", "better": "lower", "threshold": 0.01}]
    result = dataset.job("readout", metrics=metrics, horizon=8, model="last", inference={"replicates": 50})
    result.decisions[0].decision, result.decisions[0].more_periods = "keep_running", 2
    later = SimpleNamespace(arm="treatment", period=7, actual=0.5, actual_std_error=0.1, hit=False)
    made = files(result, actuals_by_metric=[[later], []])
    text = text_of(made["report.html"])
    assert text.startswith("Keep running treatment for about 2 more periods.")
    assert re.search(r"y goal higher any gain [^)]*\) over 99% \w+ s guardrail lower [^)]*\) under 1%", text)
    assert [made["effects.svg"].count(label) for label in ("Seen later", "Threshold, +1%")] == [1, 1]
    assert [row["outcome"] for row in csv.DictReader(io.StringIO(made["effects.csv"]))] == ["y"] * 8 + ["s"] * 8


def test_snapshots_show_their_gaps_and_are_not_called_per_period():
    frame = readouts(np.random.default_rng(0), "new", np.full(30, 0.05)).to_pandas()
    result = Dataset(frame[frame.period != 3], layout="snapshots").forecast("auto", 20, observed_periods=10)
    text = text_of(files(result)["report.html"])
    assert "y per unit since the start" in text
    assert "3 n/a n/a n/a n/a skipped" in text


def test_links_keep_a_proxys_prefix_and_leave_a_saved_copy(forecast):
    report, served = files(forecast)["report.html"], "https://host/lift/v1/jobs/1/artifacts/"
    links = re.compile(r'<a href="([^"]*)"')
    assert [urljoin(f"{served}report.html", link) for link in links.findall(report)] == [
        "https://host/lift/",
        "https://host/lift/experiments?key=a%26b%2F%3C%2Fnav%3E",
        "https://host/lift/datasets/2",
        f"{served}result.json",
        f"{served}effects.csv",
    ]
    saved = without_links(report.encode()).decode()
    assert (links.findall(saved), text_of(saved)) == ([], text_of(report))


@pytest.mark.parametrize(
    ("spec", "outcome", "measure"),
    [
        ({"unit": "CustomerID", "period": "weeks_since_start"}, "sales", "sales per customer per week"),
        ({"unit": "uid", "period": "t"}, "sales", "sales per unit per period"),
        ({"period": "day", "period_length": "week"}, "sales", "sales per unit per week"),
        ({"period": "day", "period_length": 14}, "sales", "sales per unit per fortnight"),
        ({"layout": "events", "unit": "user"}, Share(any="sales"), "the share of users with any sales in the week"),
        ({"layout": "snapshots"}, "sales", "sales per unit since the start"),
        ({}, Ratio(numerator="clicks", denominator="visit"), "clicks per visit"),
    ],
)
def test_a_datasets_own_words(spec, outcome, measure):
    assert Terms.of(DatasetSpec(**spec)).measure(outcome) == measure


def test_recognised_columns_give_their_words():
    dataset = Dataset(autoregressive(10).rename(columns={"unit": "user_id", "period": "week"}))
    assert Terms.of(dataset.spec, dataset.manifest.warnings).measure("y") == "y per user per week"


@pytest.mark.parametrize("size", [0, 1e-300, 1e-9, 1, 1e13, 1e308])
def test_a_plot_of_any_size_stays_in_its_frame_and_breaks_at_a_null(size):
    series = Series("x" * 300, Style(ALERT, 2), range(5), [size, size, None, -size, -size])
    drawn = svg([Panel("y" * 300, Axis("Week", 0, 4), axis_around("z", series.extent), [series])], NARROW)
    root = ElementTree.fromstring(drawn)
    lines = [each.get("d") for each in root.findall(".//{*}path") if each.get("stroke") == ALERT][:-1]
    assert len(lines) == (0 if size == 1e308 else 2)
    for line in lines:
        x, y = np.array(line[1:].split(), float).reshape(-1, 2).T
        assert 0 < x.min() < x.max() < NARROW
        assert 0 < y.min() <= y.max() < float(root.get("height"))
    assert max(len(each.text) for each in root.findall(".//{*}text")) < 50


def test_ticks_are_round():
    assert [text for _, text in Axis("", -0.013, 0.07, is_percent=True).ticks(5)] == ["0%", "2%", "4%", "6%"]
    assert [text for _, text in Axis("", 0.9, 3.1, is_whole=True).ticks(10)] == ["1", "2", "3"]


def test_the_commands_words_import_nothing_heavy():
    code = "import sys, app.report.words, app.report.saving; print({'numpy', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
