"""Which columns, rows, ids and arms a file means."""

import uuid

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from app.errors import InvalidError
from app.ingest import pipeline
from app.ingest.columns import ids
from app.ingest.formats.names import guess_columns
from tests.support.data import csv_bytes, real
from tests.support.local import Dataset

SPEC = {"layout": "events", "period_length": "day", "end": "2026-03-04"}
UNITS = pd.DataFrame({"unit": [str(n) for n in range(1, 201)], "arm": ["control", "test"] * 100})
EXPOSURES = UNITS.assign(assigned_at="2026-03-02 00:00")
EVENTS = pd.DataFrame({"unit": UNITS.unit, "timestamp": "2026-03-02 10:11:12", "y": np.arange(200)})
LONG = pd.concat([UNITS.assign(period=period, y=np.arange(200) + period) for period in (1, 2)], ignore_index=True)


def read(file, assignments=None, **spec):
    if assignments is None:
        return Dataset(csv_bytes(file), **spec)
    return Dataset(csv_bytes(file), csv_bytes(assignments), **SPEC | spec)


def total(dataset):
    return dataset.frame().y.sum()


def suspicions(dataset):
    return {code for code in dataset.warnings if code.startswith("suspected_")}


def test_a_name_is_guessed_only_if_one_column_fits():
    names = ["User ID", "variationName", "week", "date", "spend"]
    assert guess_columns(names, ["unit", "arm", "period"]) == {"unit": "User ID", "arm": "variationName"}


def test_usual_names_are_recognised_and_told():
    dataset = read(LONG.rename(columns={"unit": "userId", "arm": "Variant", "period": "WEEK"}))
    assert_frame_equal(dataset.frame(), read(LONG).frame())
    assert '"userId" as "unit"' in dataset.warnings["recognised_columns"]
    events = EVENTS.rename(columns={"unit": "user_id", "timestamp": "Event Time"}).assign(device_id="d")
    assert total(read(events, EXPOSURES.set_axis(["UserID", "group", "firstSeen"], axis=1))) == EVENTS.y.sum()


def test_one_error_names_all_that_is_missing():
    exposures = EXPOSURES.rename(columns={"unit": "who", "arm": "variant"}).assign(group=1)
    with pytest.raises(InvalidError, match=r'"timestamp".*"unit", "arm".*"variant", "group".*"where"'):
        read(EVENTS.rename(columns={"timestamp": "when"}), exposures, where={"site": "a"})
    with pytest.raises(InvalidError, match=r'"day_first".*"control"'):
        read(EVENTS, EXPOSURES.assign(assigned_at="03/02/2026").replace("control", "old"))


@pytest.mark.parametrize(("partition_cells", "sampled"), [(8_000_000, 1000), (300, 100)])
@pytest.mark.parametrize(
    ("exposed", "respell"),
    [
        (str, lambda id: f"{id}.0"),
        (lambda id: id.zfill(6), int),
        (lambda id: f"ab{id}", str.upper),
        (lambda id: str(uuid.uuid5(uuid.NAMESPACE_OID, id)), lambda id: id.replace("-", "")),
    ],
)
def test_respelled_ids_are_matched(monkeypatch, partition_cells, sampled, exposed, respell):
    monkeypatch.setattr(pipeline, "PARTITION_CELLS", partition_cells)
    monkeypatch.setattr(ids, "SAMPLED_IDS", sampled)
    units = UNITS.unit.map(exposed)
    dataset = read(EVENTS.assign(unit=[*units[:100], *map(respell, units[100:])]), EXPOSURES.assign(unit=units))
    assert total(dataset) == EVENTS.y.sum()
    assert "respelled_ids" in dataset.warnings


def test_ids_that_only_look_alike_stay_apart():
    units = [f"{letter}{n}" for n in range(100) for letter in "aA"]
    dataset = read(EVENTS.assign(unit=units), EXPOSURES.assign(unit=units))
    assert (dataset.manifest.units, suspicions(dataset)) == (200, set())
    split = LONG.assign(unit=LONG.unit + np.where(LONG.period == 2, ".0", ""))
    assert "suspected_respelled_ids" in suspicions(read(split, metrics=["y"]))


def test_an_event_id_counts_once_and_its_absence_is_suspected():
    keyed = EVENTS.assign(key=[f"k{n}" if n else None for n in range(200)])
    twice = pd.concat([keyed, keyed[1::4]])
    assert total(read(twice, EXPOSURES, event_id="key")) == EVENTS.y.sum()
    assert suspicions(read(twice, EXPOSURES)) == {"suspected_duplicate_events"}
    distinct = twice.assign(key=[f"k{n}" for n in range(len(twice))])
    assert not suspicions(read(distinct, EXPOSURES, metrics=["y"]))


def test_a_retailers_events_are_not_suspected():
    events = pd.read_csv(real("onlineretail.csv"))
    units = pd.DataFrame({"unit": events.unit.unique(), "assigned_at": "2011-03-01 09:30"})
    units["arm"] = units.unit % 2
    for spec in ({}, {"metrics": ["cancellation"]}):
        dataset = Dataset(real("onlineretail.csv").read_bytes(), csv_bytes(units), layout="events", **spec)
        assert not [code for code in dataset.warnings if code.startswith(("suspected_", "stray_"))]


@pytest.mark.parametrize("blank", ["", "NA", "None", "(not set)"])
def test_units_with_no_arm_are_left_out(blank):
    for dataset in (
        read(LONG.assign(arm=LONG.arm.mask(LONG.unit == "1", blank))),
        read(EVENTS, EXPOSURES.assign(arm=UNITS.arm.mask(UNITS.unit == "1", blank))),
        read(EVENTS, pd.concat([EXPOSURES[1:], EXPOSURES[:1].assign(arm="NA", assigned_at="NA")])),
    ):
        assert [arm.units for arm in dataset.manifest.arms] == [99, 100]
        assert "Left out: 1 " in dataset.warnings["no_arm"]


def test_an_arm_may_be_called_none_or_be_written_once():
    assert len(read(LONG.replace("test", "None")).manifest.arms) == 2
    assert "na_as_arm" in read(LONG.assign(arm=LONG.arm.mask(LONG.index % 200 < 60, "None"))).warnings
    three = LONG.assign(arm=LONG.arm.mask(LONG.index % 200 < 30, "NA"))
    assert len(read(three, allocation={"control": 1, "test": 1, "NA": 1}).manifest.arms) == 3
    assert_frame_equal(read(LONG.assign(arm=LONG.arm.mask(LONG.period == 2))).frame(), read(LONG).frame())


def test_spellings_of_a_number_are_one_arm():
    arms = (LONG.index % 2).astype(str) + np.where(LONG.period == 2, ".0", "")
    assert {arm.label: arm.units for arm in read(LONG.assign(arm=arms)).manifest.arms} == {"0": 100, "1": 100}
    assert [arm.label for arm in read(LONG.assign(arm=LONG.index % 2 * 1.0)).manifest.arms] == ["0.0", "1.0"]


def test_where_picks_one_experiment():
    both = pd.concat([LONG.assign(experimentId=7.0), LONG.assign(experimentId=8.0, period="junk", y="junk")])
    assert_frame_equal(read(both, where={"experimentid": 7}).frame(), read(LONG).frame())
    with pytest.raises(InvalidError, match='never has "9"; it has "7", "8"'):
        read(both, where={"experimentId": 9})
    with pytest.raises(InvalidError, match=r'twice.*"where"'):
        read(pd.concat([LONG.assign(experiment="a"), LONG.assign(experiment="b")]))
    exposures = EXPOSURES.assign(test_name=["a"] * 100 + ["b"] * 100)
    assert suspicions(read(EVENTS, exposures, covariates=[])) == {"suspected_several_experiments"}
    picked = read(EVENTS.assign(site=[1, 2] * 100), exposures, where={"test_name": "A", "site": [1, 3]})
    assert (total(picked), list(picked.manifest.metrics)) == (sum(range(0, 100, 2)), ["y", "events"])


def test_experiments_are_suspected_under_any_name_if_they_share_units():
    other = EXPOSURES.assign(arm=["control"] * 100 + ["test"] * 100, rollout="b")
    assert suspicions(read(EVENTS, pd.concat([EXPOSURES.assign(rollout="a"), other]))) == {
        "suspected_several_experiments"
    }
