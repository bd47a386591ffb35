"""Reading long files: what is kept, what is counted, and what is refused."""

import numpy as np
import pyarrow as pa
import pytest

from app.errors import InvalidError
from app.storage.arrow import narrow, stable_hash
from tests.support.data import autoregressive, csv_bytes
from tests.support.local import Dataset, codes, figures

GOOD = b"unit,arm,period,y\n1,control,1,1\n1,control,2,2\n2,b,1,3\n2,b,2,5\n"


@pytest.mark.parametrize(
    ("content", "code", "mentions"),
    [
        (b"", "empty_file", "empty"),
        (b"\n \n", "empty_file", "empty"),
        (b"unit,arm,period,y\n", "empty_file", "no rows"),
        (b"unit,arm,period,y\n,,,\n", "empty_file", "no rows"),
        (GOOD.replace(b"period", b"stage"), "missing_column", '"period"'),
        (GOOD + "3,b,1,1\n3,b,2,12 €\n".encode(), "not_a_number", 'Column "y", line 7: "12 €"'),
        (GOOD + b"\n3,b,1,inf\n", "not_a_number", "line 7"),
        (GOOD + b"2,b,1,9\n", "duplicate_row", "lines 4 and 6"),
        (GOOD + b",b,1,9\n", "missing_value", 'Column "unit", line 6'),
        (GOOD + b"3,b,1.5,9\n", "invalid_period", "line 6"),
        (GOOD.replace(b",b,", b",control,"), "one_arm", '"arm"'),
        (GOOD.replace(b"control", b"a"), "unknown_control", '"a", "b"'),
        (GOOD.replace(b",y", b",Arm"), "invalid_header", "Two columns"),
        (b"PAR1 and no more", "unreadable_file", "Parquet"),
        (bytes(range(2, 256)) + bytes(99), "unreadable_file", "not text"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(content, code, mentions):
    with pytest.raises(InvalidError) as refusal:
        Dataset(content)
    assert refusal.value.code == code
    assert mentions in refusal.value.message


@pytest.mark.parametrize(
    ("spec", "code"),
    [
        ({"observed_periods": 1}, "invalid_periods"),
        ({"observed_periods": 7}, "invalid_periods"),
        ({"horizon": 6}, "invalid_horizon"),
        ({"outcome": "z"}, "unknown_metric"),
        ({"surrogates": ["x"]}, "unknown_metric"),
        ({"covariates": ["y"]}, "unknown_covariate"),
        ({"pre_periods": 1}, "missing_period"),
        ({"model": {"name": "linear", "lags": 6}}, "model_not_applicable"),
        ({}, "arm_too_small"),
    ],
)
def test_a_spec_that_does_not_fit_is_refused(spec, code):
    with pytest.raises(InvalidError) as refusal:
        Dataset(autoregressive(sizes={"treatment": 8})).forecast(**spec)
    assert refusal.value.code == code


def test_shards_hold_the_file_exactly():
    frame = autoregressive(50, first=-1).astype({"unit": str})
    dataset = Dataset(csv_bytes(frame))
    assert (list(dataset.manifest.metrics), list(dataset.manifest.covariates)) == (["y", "s"], ["x", "region"])
    assert dataset.frame().equals(frame.sort_values(["unit", "period"], ignore_index=True))


def test_an_absent_row_is_zero_or_missing_and_a_blank_is_missing():
    content = GOOD + b"3,b,1,\n"
    as_zero, as_missing = Dataset(content), Dataset(content, absent="missing")
    np.testing.assert_equal(as_zero.frame().y.to_numpy()[-2:], [np.nan, 0])
    np.testing.assert_equal(as_missing.frame().y.to_numpy()[-2:], [np.nan, np.nan])
    assert "1 absent row" in as_zero.warnings["absent_rows"]
    assert "absent_rows" not in as_missing.warnings


def test_incomplete_units_and_surrogates_are_left_out_and_counted():
    frame = autoregressive()
    holed = frame.assign(patchy=frame.s.where(frame.unit % 5 > 0) ** 2)
    holed.loc[(holed.unit < 7) & (holed.period == 2), "s"] = np.nan
    by_default = [Dataset(holed).forecast(incomplete=each) for each in ("drop", "keep")]
    assert [each.surrogates for each in by_default] == [["y"], ["y", "s"]]
    assert all("incomplete_surrogates" in codes(each) for each in by_default)
    result = Dataset(holed).forecast(surrogates=["s"])
    assert result.comparisons[0].units == {"treatment": 400, "control": 393}
    assert "units_left_out" in codes(result)
    np.testing.assert_allclose(figures(result), figures(Dataset(frame[frame.unit >= 7]).forecast()))


def test_the_hash_is_stable_and_sees_every_byte():
    ids = ["7", "007", "7\0", "a" * 8, "a" * 9, "a" * 16 + "b", "a" * 16 + "c"]
    hashes = stable_hash(pa.array(ids))
    assert len(set(hashes)) == len(ids)
    assert list(stable_hash(pa.array(ids)[3:])) == list(hashes[3:])
    assert hashes[0] == 14180207640020093695


@pytest.mark.parametrize("values", [[1, 300], [0.1, 2], [np.nan, 1], [2**31, 1], [2**24 + 1, np.nan], [1e300]])
def test_narrowing_loses_nothing(values):
    np.testing.assert_equal(narrow(np.array(values, float)).astype(float), values)
