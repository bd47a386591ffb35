"""Adjusted p-values against statsmodels, and segments by quantiles."""

import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from app.errors import InvalidError
from app.stats.inference.multiplicity import holm
from tests.support.data import autoregressive
from tests.support.local import Dataset
from tests.unit.test_reports import files


def test_holm_passes_over_what_was_not_tested():
    assert_allclose(holm(np.array([0.04, np.nan, 0.01, 0.03, 0.03])), [0.09, np.nan, 0.04, 0.09, 0.09])


def test_arms_and_segments_are_two_families():
    frame = autoregressive(150, periods=3, lifts={"control": 0, "a": 0.1, "b": 0, "c": 0.2})
    result = Dataset(frame[(frame.arm != "b") | (frame.region != "west")]).forecast("last", 5, by="region")
    for segmented, size in ((False, 3), (True, 8)):
        family = [each for each in result.comparisons if bool(each.segment) == segmented and not each.error]
        assert len(family) == size
        for estimates in zip(*([*each.effects, each.cumulative] for each in family), strict=True):
            expected = multipletests([each.p_value for each in estimates], method="holm")[1]
            assert_allclose([each.adjusted_p_value for each in estimates], expected)
    made, first = files(result), result.comparisons[0].effects[0]
    assert float(next(csv.DictReader(io.StringIO(made["effects.csv"])))["adjusted_p_value"]) == first.adjusted_p_value
    assert f"{first.p_value:.3f} ({first.adjusted_p_value:.3f})" in made["report.html"]
    assert made["report.html"].count("p (adjusted)") == 3 + 8


def test_a_lone_comparison_is_not_adjusted():
    result = Dataset(autoregressive(50, periods=3)).forecast("last", 5)
    [comparison] = result.comparisons
    assert {each.adjusted_p_value for each in (*comparison.effects, comparison.cumulative)} == {None}
    assert not any("adjusted" in files(result)[name] for name in ("effects.csv", "report.html"))


def test_quantiles_ignore_letter_case():
    dataset = Dataset(autoregressive(100, periods=3, first=0))
    for name in ("x", "s"):
        lower, upper = (dataset.forecast("last", by={"metric": each, "quantiles": 2}) for each in (name, name.upper()))
        assert lower == upper
    with pytest.raises(InvalidError, match="no quantiles"):
        dataset.forecast("last", by={"metric": "Region"})
