"""Workbooks as people keep them: merged headings, notes, formulas, dates, and numbers typed as text."""

from datetime import date, datetime, time, timedelta

import numpy as np
import pytest

import control_loewner as cl

openpyxl = pytest.importorskip("openpyxl")

NAMES = ["f (Hz)", "Real", "Imag"]
ROWS = [[1.125, 2.5, -1], [2, 1.5, -2], [4, 0.5, -3], [8, 0.25, -4]]
RESPONSE = [2.5 - 1j, 1.5 - 2j, 0.5 - 3j, 0.25 - 4j]
SIGNALS = [[int(k > 2), k * k] for k in range(8)]


@pytest.fixture
def book(tmp_path):
    def book(rows, hidden=()):
        workbook = openpyxl.Workbook()
        workbook.active.sheet_state = "hidden"
        for sheet, own in ((workbook.active, hidden), (workbook.create_sheet("data"), rows)):
            for row in own:
                sheet.append(row)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([["f (Hz)", "Plant"], [None, "Real", "Imag"], *ROWS], {}),
        ([[None, "Real", "Imag"], ["f (Hz)"], *ROWS], {}),
        ([[None, None, *row] for row in ROWS], {"columns": ["Hz", "real", "imag"]}),
        ([[None, *row] for row in zip(NAMES, *ROWS, strict=True)], {}),
        ([[",".join(map(str, row))] for row in (NAMES, *ROWS)], {}),
        ([NAMES, *ROWS[:3], [8, "0,25", -4]], {"decimal": ","}),
        ([NAMES, *ROWS], {"sheet": np.int64(1)}),
    ],
    ids=["merged", "index name", "margin", "in rows", "text in one column", "comma", "numpy position"],
)
def test_layouts(book, rows, options):
    data = cl.read_frd(book(rows), **options)
    assert data.omega == pytest.approx(2 * np.pi * np.array([1.125, 2, 4, 8]))
    assert data.frdata.ravel().tolist() == RESPONSE


def test_a_hidden_sheet_gives_way(book):
    with pytest.warns(cl.LoewnerWarning, match="'data' is read"):
        data = cl.read_frd(book([NAMES, *ROWS], hidden=[NAMES, *([k + 1, 1, 1] for k in range(4))]))
    assert data.frdata.ravel().tolist() == RESPONSE


def test_formulas_without_results_are_named(book):
    with pytest.warns(cl.LoewnerWarning, match="line 2: formulas that were never calculated"):
        cl.read_frd(book([[*NAMES, "Gain (dB)"], *([*row, "=B2*2"] for row in ROWS)]))


@pytest.mark.parametrize("day", [date(2024, 3, 5), datetime(2024, 3, 5)])
def test_a_date_beside_a_time(book, day):
    rows = [[day + timedelta(days=k // 4), time((20 + k) % 24), *signals] for k, signals in enumerate(SIGNALS)]
    record = cl.read_time(book([["Date", "Time", "u", "y"], *rows]), inputs="u")
    assert np.diff(record.time) == pytest.approx(3600)


def test_stamps_finer_than_a_millisecond(book):
    rows = [[datetime(2024, 3, 5, 10, 0, 0, 250 * k), *signals] for k, signals in enumerate(SIGNALS)]
    assert np.diff(cl.read_time(book([["Time", "u", "y"], *rows]), inputs="u").time) == pytest.approx(250e-6)


def test_times_before_a_trigger(book):
    path = book([["Time", "u", "y"], *([(k - 2) / 86400, *signals] for k, signals in enumerate(SIGNALS))])
    workbook = openpyxl.load_workbook(path)
    for cell in workbook["data"]["A"]:
        cell.number_format = "h:mm:ss"
    workbook.save(path)
    assert np.diff(cl.read_time(path, inputs="u").time) == pytest.approx(1)


def test_a_step_without_a_unit_is_not_guessed(book):
    with pytest.raises(ValueError, match=r"Sample time 2\.5"):
        cl.read_time(book([["Sample time", 2.5], [], ["u", "y"], *SIGNALS]), inputs="u")


def test_notes_and_times_filled_down_too_far(book):
    rows = [[k, *signals] for k, signals in enumerate(SIGNALS)]
    rows[0] += [None, "Gain", 3.5]
    record = cl.read_time(book([["t (s)", "u", "y", None, "Name", "Value"], *rows, [8], [9]]), inputs="u")
    assert record.outputs.tolist() == [k * k for k in range(8)]
