"""Numbers in the notations of spreadsheets, ledgers and databases."""

import csv
import io

import numpy as np
import pytest

from app.errors import InvalidError
from tests.support.data import autoregressive
from tests.support.local import Dataset


def table(delimiter=",", **columns):
    """Two periods for each unit, whose arms alternate."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(["unit", "arm", "period", *columns])
    for row, cells in enumerate(zip(*columns.values(), strict=True)):
        writer.writerow([f"u{row // 2:03}", ["control", "b"][row // 2 % 2], row % 2 + 1, *cells])
    return text.getvalue().encode()


def suspicions(dataset):
    return {code for code in dataset.warnings if code.startswith("suspected_")}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["(1,204.50)", "3.5", "( 2 )", "7"], [-1204.5, 3.5, -2, 7]),
        (["$1,204.50", "-$3", "$-4", "($.50)"], [1204.5, -3, -4, -0.5]),
        ([" $ (5.25)", " $ -   ", "US$ 4", "USD 2"], [-5.25, 0, 4, 2]),
        (["$1,204", "$950", "$12", "$2,000"], [1204, 950, 12, 2000]),
        (["1.204,50\xa0€", "-3,20 €", "4 EUR", "5,- €"], [1204.5, -3.2, 4, 5]),
        (["R$ 1.204,50", "R$ 3,00", "-R$ 1,10", ""], [1204.5, 3, -1.1, np.nan]),
        (["1\u202f204,5 kr", "3 kr.", "kr. 4", "2kr"], [1204.5, 3, 4, 2]),
        (["CHF 1'204.50", "Fr. 12.\u2013", "CHF 2\u2019000", "0"], [1204.5, 12, 2000, 0]),
        (["₹12,34,567.50", "Rs.500", "₹1,00,000", "₹5"], [1234567.5, 500, 100000, 5]),
        (["12.5-", "\u22123", "\u20134", "\u2014"], [-12.5, -3, -4, 0]),
        (["31.5%", "-2 %", "(4%)", "0"], [0.315, -0.02, -0.04, 0]),
        (["31,5\xa0%", "%2", "100%", "NA"], [0.315, 0.02, 1, np.nan]),
        (["t", "f", "F", "T"], [1, 0, 0, 1]),
        (["Yes", "no", "", "Y"], [1, 0, np.nan, 1]),
        (["WAHR", "FALSCH", "FALSCH", "WAHR"], [1, 0, 0, 1]),
    ],
)
def test_a_notation_is_read_and_told(cells, values):
    dataset = Dataset(table(y=cells))
    np.testing.assert_allclose(dataset.frame().y, values)
    assert "number_notation" in dataset.warnings
    assert not suspicions(dataset)


@pytest.mark.parametrize(
    "cell", ["(5", "-5-", "(-5)", "5+", "$5%", "$5 €", "fr1", "n", "1,23,45.5", "5 kg", "$", "5-6"]
)
def test_a_notation_that_makes_no_sense_is_refused(cell):
    with pytest.raises(InvalidError, match="line 5") as refusal:
        Dataset(table(y=["$1.5", "$2", "$3", cell]), metrics=["y"])
    assert refusal.value.code == "not_a_number"


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        (["$1", "$2", "3 €", "4 €"], "suspected_mixed_units"),
        (["1%", "2%", "3%", "4"], "suspected_mixed_units"),
        (["-", "0", "3", "4"], "suspected_dash"),
        (["950", "1.836", "2.301", "420"], "suspected_thousands"),
    ],
)
def test_a_doubt_concerns_its_own_metric(cells, code):
    [doubt] = [each for each in Dataset(table(y=cells, s="1234")).manifest.doubts if each.notice.code == code]
    assert doubt.metrics == ["y"]


def test_currencies_are_compared_across_a_wide_files_columns():
    assert suspicions(Dataset("unit,arm,y_1,y_2\n1,0,$1,€2\n2,1,$3,€4\n".encode(), layout="wide"))


def test_each_metric_of_a_shared_column_may_have_its_own_notation():
    cells = {"spend": "$5", "rate": "5%", "visits": "5"}
    rows = "".join(f"{unit},{unit},1,{name},{cell}\n" for unit in (0, 1) for name, cell in cells.items())
    dataset = Dataset(f"unit,arm,period,m,v\n{rows}".encode(), metric_name="m", metric_value="v")
    assert dataset.frame()[list(cells)].iloc[0].tolist() == [5, 0.05, 5]
    assert not suspicions(dataset)


@pytest.mark.parametrize("rating", [["1,5", "2,5", "3,5", "1,0"], "1234"])
def test_a_version_does_not_settle_the_decimal_mark_in_silence(rating):
    content = table(";", y=["1.836", "2.306", "1.460", "1.377"], rating=rating, version=["4.2"] * 4)
    assert '"decimal"' in Dataset(content, metrics=["y"]).warnings["suspected_thousands"]
    settled = Dataset(content, metrics=["y"], decimal=",")
    assert settled.frame().y[0] == 1836
    assert not suspicions(settled)


def test_three_decimals_are_no_thousands():
    values = np.random.default_rng(0).lognormal(1, 1.5, 2000) + 1
    for delimiter in ",\t;":
        assert not suspicions(Dataset(table(delimiter, y=[f"{v:.3f}" for v in values], s=values.round(1))))


def test_a_covariate_keeps_its_words():
    dataset = Dataset(table(y="1234", paid=["Yes", "Yes", "No", "No"], size="nnff"))
    assert dataset.panel.levels("paid") == ["No", "Yes"]
    assert dataset.panel.levels("size") == ["f", "n"]
    assert not dataset.manifest.covariates["paid"].numeric
    assert not dataset.warnings


def test_na_is_a_level_beside_yes_and_no():
    dataset = Dataset(table(y="123456", paid=["yes", "yes", "no", "no", "NA", "NA"]))
    assert dataset.panel.levels("paid") == ["NA", "no", "yes"]


def test_yes_and_no_are_a_default_surrogate_only_if_listed():
    file = table(y="1234", active=["t", "f", "NA", "t"])
    assert Dataset(file).manifest.on_request == ["active"]
    assert Dataset(file, metrics=["y", "active"]).manifest.on_request == []
    frame = autoregressive(100)
    dataset = Dataset(frame.assign(active=np.where(frame.y > frame.y.median(), "yes", "no")))
    assert "active" not in dataset.forecast().surrogates
    assert "active" in dataset.forecast(surrogates=["active"]).surrogates


@pytest.mark.parametrize("mark", ["1", "yes"])
def test_a_column_of_marks_and_blanks_is_a_metric_if_blanks_are_zero(mark):
    frame = Dataset(table(y="1234", bought=[mark, "", "", mark], age=["30", "30", "", ""]), blank="zero").frame()
    assert frame.bought.tolist() == [1, 0, 0, 1]
    assert frame.age.isna().tolist() == [False, False, True, True]


def test_full_width_digits():
    assert Dataset(table(y=["\uff13\uff0e\uff15", "2", "3", "4"])).frame().y.tolist() == [3.5, 2, 3, 4]
