"""Records in the styles of loggers, oscilloscopes, historians and solvers."""

import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest

import control_loewner as cl

K = np.arange(120)
U = 2.0 * (K >= 10)
Y = np.round(20 - 3 * np.expm1(-np.maximum(K - 10, 0) / 15), 4)
EMPTY = [""] * len(K)
LABVIEW = "Samples\t120\t120\t\nX_Dimension\tTime\tTime\t\nX0\t0.0\t0.0\t\nDelta_X\t0.01\t0.01\t\n***End***\t\n"


def text(header, *columns, sep=","):
    rows = zip(*columns, strict=True)
    lines = [sep.join(cell if isinstance(cell, str) else f"{cell:.15g}" for cell in row) for row in rows]
    return "\n".join([header, *lines, ""])


def dates(form, step=60):
    return [(datetime(2024, 2, 29, 23, 10) + timedelta(seconds=step * k)).strftime(form) for k in range(len(K))]


@pytest.fixture
def read(tmp_path):
    def read(content, inputs="u", **options):
        (tmp_path / "log.csv").write_text(content, encoding="utf-8")
        return cl.read_time(tmp_path / "log.csv", inputs=inputs, **options)

    return read


def check(record, step, outputs=Y):
    assert np.diff(record.time) == pytest.approx(step, rel=1e-6)
    assert np.array_equal(record.inputs, U)
    assert np.array_equal(record.outputs, outputs, equal_nan=True)


@pytest.mark.parametrize(
    "form",
    [
        "%d-%b-%y %H:%M:%S",
        '"%A, %B %d, %Y %I:%M %p"',
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%m/%d/%Y %H:%M:%S:000",
        "%d.%m.%y %H:%M",
        "%H:%M:%S %d/%m/%Y",
        "%Y-%m-%d_%H-%M-%S CET",
    ],
)
def test_stamps(read, form):
    check(read(text("Timestamp,u,y", dates(form), U, Y)), 60)


CASES = {
    "date_beside": (text("Date,Time,u,y", dates("%d-%b-%y"), dates("%H:%M"), U, Y), 60),
    "one_heading_for_both": (text("Timestamp u y", dates("%Y-%m-%d %H:%M:%S"), U, Y, sep=" "), 60),
    "pieces": (text("Year,Month,Day,Hour,Minute,u,y", dates("%Y,%m,%d,%H,%M"), U, Y), 60),
    "milliseconds": (text("Time,ms,u,y", dates("%H:%M:%S", 0.25), K % 4 * 250, U, Y), 0.25),
    "step_column": (text("t (s),dt (s),u,y", K, K**0, U, Y), 1),
    "rate_under_its_name": (text("Rate (Hz),Channels\n100,2\nu,y", U, Y), 0.01),
    "daily": (text("Date,u,y", dates("%d/%m/%Y", 86400), U, Y), 86400),
    "minutes": (text("Time (mm:ss),u,y", dates("%M:%S", 30), U, Y), 30),
    "unix": (text("timestamp,u,y", 1.7e12 + 250 * K, U, Y), 0.25),
    "empty_clock": (text(LABVIEW + "X_Value\tu\ty\tComment", EMPTY, U, Y, sep="\t"), 0.01),
    "two_clocks": (text(LABVIEW + "X_Value\tu\tX_Value\ty", K / 100, U, K / 100, Y, sep="\t").replace(".", ","), 0.01),
    "increment": (text("X,u,y,Start,Increment,\nSequence,Volt,Volt,-3.0e-03,2.0e-05", K, U, Y), 2e-5),
    "rate": (text("# Sample rate: 2 kHz\nu,y", U, Y), 5e-4),
    "unit_alone": (text("Source,u,y\nSecond,Volt,Volt", K / 8, U, Y), 0.125),
    "blank_units": (text("Timestamp,u,y,Note\n,%,inH2O,", dates("%H:%M:%S"), U, Y, ["ok"] * 120), 60),
    "remarks": (text("TIMESTAMP,RECORD,u,y\nTS,RN,Volts,Deg C\n,,Smp,Avg", dates("%H:%M:%S"), K, U, Y), 60),
    "named_cells": ("Booting\n" + "".join(f"t_ms:{10 * k} u:{U[k]} y:{Y[k]}\n" for k in K), 0.01),
    "after_a_table": (text("Channel,u,y", range(5), range(5), range(5)) + text("t (s),u,y", K, U, Y), 1),
    "three_digits": (text("t (s),u,y", [f"{9.5 + k / 64:.3g}" for k in K], U, Y), 1 / 64),
    "padded": (text("t (s),u,y", K, U, Y) + "\0" * 50, 1),
}


@pytest.mark.parametrize(("content", "step"), CASES.values(), ids=CASES)
def test_layouts(read, content, step):
    check(read(content), step)


def test_channels_that_go_by_numbers(read):
    check(read(text("x-axis,1,2\nsecond,Volt,Volt", K / 8, U, Y), inputs="1"), 0.125)


def test_settings_beside_the_rows(read):
    names = ["Record Length", "Sample Interval", *EMPTY[2:]]
    check(read(text("", names, ["120", "1.0e-05", *EMPTY[2:]], EMPTY, K * 1e-5, U, Y), inputs=4), 1e-5)


@pytest.mark.parametrize(
    ("content", "advice", "options", "step"),
    [
        (text("Time,u,y", dates("%H:%M"), U, Y), 'time_unit="h"', {"time_unit": "h"}, 60),
        (text("Time (10 ms),u,y", K, U, Y), 'time_unit="10 ms"', {"time_unit": "10 ms"}, 0.01),
        (text("Time,u,y", 45000 + K / 1440, U, Y), 'time_unit="d"', {"time_unit": "d"}, 60),
        (text("Interval,5\nu,y", U, Y), "as dt.*Interval 5", {"dt": 5}, 5),
        (text("Time,u,y", dates("%d.%m.%Y %H:%M", 5), U, Y), "step as dt", {"dt": 5}, 5),
    ],
    ids=range(5),
)
def test_the_advice_is_right(read, content, advice, options, step):
    with pytest.raises(ValueError, match=advice):
        read(content)
    check(read(content, **options), step)


def test_rounded_stamps(read):
    check(read(text("t (s),u,y", [f"{k / 4e4 - 0.025:.2E}" for k in K], U, Y), dt=2.5e-5), 2.5e-5)
    with pytest.warns(cl.LoewnerWarning, match="coarser than the rows"):
        check(read(text("Time,u,y", dates("%H:%M:%S", 0.25), U, Y)), 0.25)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (text("t (s),ticks,u,y", K, 3277 * K + 300 * np.sin(K), U, Y), "'ticks', which only counts the time"),
        (text("t (s),Loop time (ms),u,y", K, np.sin(K), U, Y), "'Loop time.*headed as a time"),
        (text("t (s),u,y", K, U, Y).replace("\n50,", "\n49.5,pump on\n50,"), "skipped line 52"),
        (text("t (s),u,y", K, U, Y) + "120,2", "cut off"),
        (text("t (s),u,y", K, U, Y) + text("t (s),u,y", K, U, -Y), "2 tables"),
        (text("t (s),u,y", K, [U[k] if k in (0, 10) else "" for k in K], Y), "held from each value"),
    ],
    ids=range(6),
)
def test_what_is_skipped_is_named(read, content, note):
    with pytest.warns(cl.LoewnerWarning, match=note):
        check(read(content), 1)


@pytest.mark.parametrize("cell", ["Bad", "#DIV/0!", "9.9E+37"])
def test_an_output_without_a_reading(read, cell):
    with pytest.warns(cl.LoewnerWarning, match="line 42.*NaN"):
        check(read(text("t (s),u,y", K, U, [*Y[:40], cell, *Y[41:]])), 1, np.where(K == 40, np.nan, Y))


def test_dropped_rows_are_filled_in_on_request(read):
    kept = ~np.isin(K, [30, 50, 51])
    content = text("t (s),u,y", K[kept] / 10, U[kept], Y[kept])
    with pytest.raises(ValueError, match="gap.*dt=0.1 "):
        read(content)
    with pytest.warns(cl.LoewnerWarning, match="3 rows"):
        check(read(content, dt=0.1), 0.1, np.where(kept, Y, np.nan))


def test_an_uneven_time_without_a_name_is_pointed_out(read):
    with pytest.warns(cl.LoewnerWarning, match="time=0"):
        read(text("", K**1.5, U, Y), inputs=1, dt=1)


def test_the_row_before_a_step_is_kept(read):
    record = read("t (s),u,y\n0,0,20\n0,5,20\n1,5,21\n2,5,22\n3,5,22.5")
    assert (record.time.tolist(), record.inputs.tolist()) == ([-1, 0, 1, 2, 3], [0, 5, 5, 5, 5])


def test_a_channel_on_a_clock_of_its_own(read):
    with pytest.warns(cl.LoewnerWarning, match="time column of its own"):
        record = read(text("t1 (s),u,t2 (s),y", K, U, K - 0.4, np.sin((K - 0.4) / 9)))
    assert record.outputs[:-1] == pytest.approx(np.sin(K[:-1] / 9), abs=2e-3)


def test_a_variable_step_is_resampled_on_request(read):
    time = np.r_[0, 1e-6, 1e-4, 1e-3 + np.cumsum(np.random.default_rng(0).uniform(0.02, 0.3, 60))]
    content = text("t (s),u,y", time, np.sin(time), np.cos(time))
    with pytest.raises(ValueError, match="varies.*dt="):
        read(content)
    ltspice = content.replace("t (s),u,y", "time,V(a),V(b)").replace(",", "\t")
    for record in (read(content, dt=0.1), read(ltspice, inputs="V(a)", dt=0.1)):
        assert record.inputs + 1j * record.outputs == pytest.approx(1j * np.exp(-1j * record.time), abs=0.01)
    with pytest.raises(ValueError, match="time_unit"):
        read(content.replace(" (s)", ""), dt=0.1)
    with pytest.raises(ValueError, match="limit"):
        read(content, dt=1e-12)
    with pytest.warns(cl.LoewnerWarning, match="steps are long"):
        read(text("t (s),u,y", time, np.sin(time), np.cos(9 * time)), dt=0.1)


def test_a_step_of_the_input_stays_sharp(read):
    time = np.r_[0, 1e-4, 1e-3, 0.3, 0.7, 1, 1, 1.001, 1.01, 1.1 + np.arange(20) / 5]
    record = read(text("t (s),u,y", time, np.arange(len(time)) > 5, -np.expm1(-np.maximum(time - 1, 0))), dt=0.1)
    assert record.inputs.tolist() == [0] * 10 + [1] * (len(record.time) - 10)
    assert record.outputs == pytest.approx(-np.expm1(-np.maximum(record.time - 1, 0)), abs=2e-3)


def test_memory_stays_under_five_times_the_file(tmp_path):
    path = tmp_path / "long.csv"
    rows = np.c_[np.arange(20_000) / 1e3, np.random.default_rng(0).normal(size=(20_000, 2))]
    np.savetxt(path, rows, fmt="%.6g", delimiter=",", header="Time (s),u,y")
    tracemalloc.start()
    try:
        record = cl.read_time(path, inputs="u")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.allclose(record.outputs, rows[:, 2], rtol=1e-5)
    assert peak < 5 * path.stat().st_size


@pytest.mark.parametrize("heading", ["u/V", "u in V", "u, V", "u_%"])
def test_a_name_needs_no_unit_of_any_style(read, heading):
    check(read(text(f"t (s);{heading};y", K, U, Y, sep=";")), 1)


@pytest.mark.parametrize(("heading", "stamps"), [("t (s)", K), ("Timestamp", dates("%Y-%m-%d %H:%M:%S", 1))])
def test_a_last_column_of_text_between_spaces(read, heading, stamps):
    check(read(text(f"{heading} u y Status", stamps, U, Y, ["OK"] * len(K), sep=" ")), 1)


def test_a_time_headed_by_its_unit_alone(read):
    check(read(text("in s,u in V,y in V", K, U, Y)), 1)


def test_symbols_over_their_units_are_names(read):
    check(read(text("Lab,Group,Bench\nt/ms,u/V,y/V", K, U, Y)), 1e-3)


@pytest.mark.parametrize("heading", ["T", "T (%)"])
def test_a_temperature_beside_a_time_is_no_clock(read, heading):
    check(read(text(f"{heading},u,Time (s)", Y, U, K)), 1)


def test_the_stamps_of_a_serial_monitor(read):
    check(read(text("23:09:59.990 -> u,y", dates("%H:%M:%S.000", 1), U, Y).replace(".000,", ".000 -> ")), 1)


@pytest.mark.parametrize("rate", ["1,000", "48 000"])
def test_a_rate_is_not_cut_at_its_thousands(read, rate):
    with pytest.raises(ValueError, match="digits are not clear"):
        read(text(f"Sample rate (Hz): {rate}\nu,y", U, Y))
