"""A line list's dates of report and of closing, and imported cases in a column of their own."""

import numpy as np
import pandas as pd
import pytest

from epikit import read_cases
from epikit.data.reader.apart import read_apart

ROWS = {
    "id": [1, 2, 3, 4, 5],
    "Onset": ["13/03/2024", "13/03/2024", "14/03/2024", "15/03/2024", "15/03/2024"],
    "Notified": ["13/03/2024", "15/03/2024", "17/03/2024", "16/03/2024", "17/03/2024"],
    "town": list("AAAAB"),
}


def changed(row, text):
    table = pd.DataFrame(ROWS)
    table.loc[row, "Notified"] = text
    return table


def test_the_triangle_runs_to_the_last_report():
    cases = read_cases(pd.DataFrame(ROWS), report_column="notified")
    assert cases.new.tolist() == [2, 1, 2, 0, 0]
    _ = np.nan
    expected = [[1, 0, 1, 0], [0, 0, 0, 1], [0, 1, 1, _], [0, 0, _, _], [0, _, _, _]]
    np.testing.assert_array_equal(cases.triangle, expected)


def test_it_holds_only_the_chosen_rows_and_survives_a_cut():
    cases = read_cases(pd.DataFrame(ROWS), report_column="Notified", where={"town": "A"})
    assert cases.between(end="2024-03-14").triangle.sum().sum() == 4


@pytest.mark.parametrize(
    "text, note, in_triangle",
    [("", "no date of report", 4), ("NA", "no date of report", 4), ("12/03/2024", "before", 5)],
)
def test_an_odd_date_of_report_is_noted_and_loses_no_case(text, note, in_triangle):
    cases = read_cases(changed(1, text), report_column="Notified")
    assert cases.new.sum() == 5 and cases.triangle.sum().sum() == in_triangle
    assert note in " ".join(cases.notes)


@pytest.mark.parametrize(
    "table, options, message",
    [
        (changed(1, "soon"), {}, "Row 2 has 'soon'"),
        (changed(1, "15/03/2042"), {}, "Row 2 was reported 6,576 days after"),
        (ROWS, {"report_column": "Onset"}, "mostly before"),
        (ROWS, {"report_column": "sent"}, "Choose with `--report-column`"),
        (ROWS, {"date_column": "notified"}, "must differ"),
        (ROWS, {"counts": "daily"}, "is for a line list"),
    ],
)
def test_a_mistake_is_named(table, options, message):
    with pytest.raises(ValueError, match=message):
        read_cases(pd.DataFrame(table), **{"report_column": "Notified"} | options)


def test_only_later_dates_are_pointed_out():
    def later(column):
        return read_cases(pd.DataFrame(ROWS), counts="rows", date_column=column).later_dates

    assert (later("Onset"), later("Notified")) == (("Notified",), ())


@pytest.mark.parametrize("closed, zeros", [("2024-03-20", 5), ("2024-03-14", 0)])
def test_a_list_has_no_cases_from_its_last_row_until_it_was_closed(closed, zeros):
    cases = read_cases(pd.DataFrame(ROWS), date_column="Onset", closed=closed)
    assert cases.new.tolist() == [2, 1, 2] + [0] * zeros


@pytest.mark.parametrize("column", [None, "here", ["here", "Abroad"]])
def test_imported_cases_are_never_also_local(column):
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=3), "here": [4, 1, 6]})
    local, imported = read_apart(
        table.assign(abroad=[2, 0, 1]), "abroad", column=column, counts="daily"
    )
    assert (local.new.tolist(), imported.new.tolist()) == ([4, 1, 6], [2, 0, 1])


@pytest.mark.parametrize("first, days", [(100, 1), (300, 3)])
def test_a_first_monday_covers_the_weekend_only_if_it_is_large_enough(first, days):
    counts = np.tile([300, 100, 100, 100, 100, 0, 0], 4)
    counts[0] = first
    series = pd.Series(counts, pd.date_range("2024-03-04", periods=28))
    assert read_cases(series, zeros="unreported", counts="daily").days.iloc[0] == days


@pytest.mark.parametrize("counts, advised", [(None, True), ("rows", False), ("daily", False)])
def test_only_someone_who_has_not_said_what_is_counted_is_asked_about_patients(counts, advised):
    with pytest.raises(ValueError, match="Several columns hold dates") as error:
        read_cases(pd.DataFrame(ROWS), counts=counts)
    assert ("If each row is one patient" in str(error.value)) == advised
