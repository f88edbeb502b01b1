"""Sweeps in delimited text."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_loewner as cl

HEADER, ROWS = "f (Hz),Gain (dB),Phase (deg)", "\n1,20,90\n2,0,180\n4,-20,0\n"
HERTZ, VALUES = [1, 2, 4], [10j, -1, 0.1]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "sweep.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return cl.read_frd(path, **options)

    return read


def check(data, hertz=HERTZ, values=VALUES):
    assert data.omega / (2 * np.pi) == pytest.approx(hertz)
    assert data.frdata.ravel() == pytest.approx(np.ravel(values))


@settings(max_examples=40)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    titles=st.lists(st.sampled_from(["Bench 3", "", "# 12 averages", "Points{}7", 'A 5" cone', "Date{}2024-03-01"])),
    number=st.sampled_from(["{:.6f}", "{:.8e}", "{:+.8E}", '"{:.6f}"']),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    habits=st.sets(st.sampled_from(["empty rows", "trailing", "descending", "unit line"])),
    order=st.permutations(range(3)),
    count=st.integers(2, 12),
)
def test_the_way_of_saving_changes_nothing(
    tmp_path_factory, encoding, marks, case, titles, number, newline, habits, order, count
):
    delimiter, decimal = marks
    kilohertz = np.geomspace(0.5, 2000, count).round(4)
    decibels, degrees = np.random.default_rng(count).uniform(-90, 90, (2, count)).round(4)
    names, units = ["Frequency", "Gain", "Phase"], ["[kHz]", "[dB]", "[°]"]
    head = [names, units] if "unit line" in habits else [[" ".join(pair) for pair in zip(names, units, strict=True)]]
    body = [[number.format(x).replace(".", decimal) for x in row] for row in np.c_[kilohertz, decibels, degrees]]
    rows = head + body[:: -1 if "descending" in habits else 1]
    lines = [case(delimiter.join(row[k] for k in order)) + delimiter * ("trailing" in habits) for row in rows]
    if "empty rows" in habits:
        lines = [*lines[:-1], "", 2 * delimiter, lines[-1], 2 * delimiter]
    path = tmp_path_factory.getbasetemp() / "variant.csv"
    path.write_bytes(newline.join([title.format(delimiter) for title in titles] + lines).encode(encoding))
    check(cl.read_frd(path), 1e3 * kilohertz, 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)))


@pytest.mark.parametrize(
    ("heading", "hertz"),
    [
        *((heading, 1) for heading in ("freqHz", "fHz", "FREQ_HZ", "Frequency in Hz", '"Frequency, Hz"', "# f/Hz")),
        *((heading, 1e3) for heading in ("FrequencyKHz", "freq_khz", "f [K Hz]", "f (kilohertz)")),
        *((heading, 1e-3) for heading in ("f (mHz)", "freqmHz", "freq_mHz")),
        *((heading, 1e6) for heading in ("f (MHz)", "frequencyMHz")),
        *((heading, 0.5 / np.pi) for heading in ("omega_rad_s", "omegaRadPerSec", "w (rad s-1)", "ω [rad/s]")),
    ],
)
def test_frequency_units(read, heading, hertz):
    check(read(f"{heading},gainDB,phase_deg{ROWS}"), hertz * np.array(HERTZ))


@pytest.mark.parametrize(
    ("headings", "value"),
    [
        ("magDb,PhaseDEG", 10j),
        ("S21(DB),S21(DEG)", 10j),
        ("Gain (D B),Phase (deg)", 10j),
        ("Temperature gain (dB),Temperature phase (°)", 10j),
        ("Math (B / A) Magnitude (dB),Math (B / A) Phase (deg)", 10j),
        ("Magnitude (rad/V),Phase [deg]", 20j),
        ("Zmod (Ohm),Zphz (deg)", 20j),
        ("|Z|/Ohm,-Phase/°", -20j),
        ("mag_lin,phaseRad", 20 * np.exp(90j)),
        ("ReS11,ImS11", 20 + 90j),
        ("Real (rad/s/V),Imag (rad/s/V)", 20 + 90j),
        ("Z' (Ohm),-Z'' (Ohm)", 20 - 90j),
    ],
)
def test_forms_of_a_response(read, headings, value):
    check(read(f"f (Hz),{headings}\n1,20,90\n2,20,90"), [1, 2], [value, value])


@pytest.mark.parametrize(
    "text",
    [
        "Frequency,Gain,Phase\nHz,dB,deg" + ROWS,
        "Hz,dB,deg" + ROWS,
        "Start frequency (Hz),Stop frequency (Hz),Points\n1,4,3\n" + HEADER + ROWS,
        "1,2,3\n5,6,7\n" + HEADER + ROWS,
        HEADER + "\n# 0.5,1,1" + ROWS,
        HEADER + "\n1,20,90\n" + HEADER + "\n2,0,180\n4,-20,0",
        HEADER + "\n\uff11,20,90\n2,0,180\n4,\u221220,0",
        HEADER + "\n1000m,20,90\n2,0,180\n0.004k,-20,0",
        "a,b,c\n1 Hz,20 dB,90°\n2 Hz,0 dB,180°\n0.004 kHz,-20 dB,0°",
        "f (Hz),H\n1,10i\n2,-1\n4,0.1+0i",
        f",{HEADER},Temp (degC),Note\n0,1,20,90,21,ok\n1,2,0,180,21,\n2,4,-20,0,22,ok",
        "f (Hz),Amplitude (V),Gain (V/V),Phase (deg)\n1,3,10,90\n2,3,1,180\n4,3,0.1,0",
        HEADER + ",Real,Imag\n1,20,90,0,10\n2,0,180,-1,0\n4,-20,0,0.1,0",
    ],
)
def test_layouts(read, text):
    check(read(text))


@pytest.mark.parametrize(
    "rows", ['"1,000",0.0,0\n"25,000",0,0', "1.000;0,0;0\n25.000;0;0", "1 000;0;0\n25'000;0;0", "1k,0,0\n25k,0,0"]
)
def test_thousands(read, rows):
    check(read(HEADER.replace(",", ";" if ";" in rows else ",") + "\n" + rows), [1000, 25000], [1, 1])


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_a_doubtful_separator_is_asked_for(read, mark, other):
    text = HEADER.replace(",", ";") + f"\n1{mark}000;0;0\n2{mark}500;0;0"
    with pytest.raises(ValueError, match="line 2.*decimal="):
        read(text)
    check(read(text, decimal=mark), [1, 2.5], [1, 1])
    check(read(text, decimal=other), [1000, 2500], [1, 1])


def test_channels_are_paired_by_name(read):
    data = read("f (Hz),A gain (dB),B gain (dB),B phase (deg),A phase (deg)\n1,0,20,90,0\n2,0,20,90,180")
    check(data, [1, 2], [[1, -1], [10j, 10j]])
    assert data.output_labels == ["A", "B"]


def test_the_caller_settles_what_the_file_leaves_open(read):
    check(read(ROWS, columns=["Hz", "dB", "deg"]))
    check(read("Bench 3, left" + ROWS, columns=["Hz", "dB", "deg"]))
    check(read("f (Hz),Loss (dB),Lag (deg)" + ROWS, columns={"loss": "-dB", 2: "-deg"}), values=1 / np.array(VALUES))
    check(read("a,f (Hz),re,im\n5,1,2,3\n6,2,3,4", columns={"a": "Hz"}), [5, 6], [2 + 3j, 3 + 4j])
    data = read("(1+2j)\n(3-4j)", omega=[1, 2], dt=0.1)
    assert (data.frdata.ravel().tolist(), data.dt) == ([1 + 2j, 3 - 4j], 0.1)


@pytest.mark.parametrize(
    ("k", "heading"),
    [
        *((0, heading) for heading in ("Frequency", "F (MHZ)", "f_mhz", "f (1/s)", "f (x1000 Hz)", "log10(f/Hz)")),
        *((1, heading) for heading in ("Gain", "log |Z| (Ohm)", "|H|^2", "Attenuation (dB)")),
        *((2, heading) for heading in ("Phase", "Phase lag (deg)", "Phase (pi rad)")),
    ],
)
def test_no_unit_is_guessed(read, k, heading):
    with pytest.raises(ValueError, match="not clear.*columns=") as error:
        read(HEADER.replace(HEADER.split(",")[k], heading) + ROWS)
    assert heading in str(error.value)


@pytest.mark.parametrize("row", ["#N/A,1,2", "#DIV/0!,1,2", "NaN,NaN,NaN", ",,4", "3,-inf,0"])
def test_a_broken_row_is_named(read, row):
    with pytest.raises(ValueError, match="line 2,"):
        read(f"{HEADER}\n{row}{ROWS}")
    with pytest.raises(ValueError, match="line 5,"):
        read(HEADER + ROWS + row)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (f"{HEADER}\n3{ROWS}", 2),
        (f"{HEADER}{ROWS}End of sweep", 5),
        (f"No,{HEADER}\n1,1,20,90\n2,2,0,180\n3,4,-20,0\nTotal,7,0,270", 5),
    ],
)
def test_no_row_is_dropped_silently(read, text, line):
    with pytest.warns(cl.LoewnerWarning, match=f"skipped line {line},"):
        check(read(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (HEADER, "no table"),
        (ROWS, "no header"),
        (bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0 old workbook", "xlsx"),
        (HEADER + "\n1,000,2.5,3\n2,000,3.5,4", "3 headings over 4"),
        (HEADER + ROWS + "1,000,2.5,3", "line 5.*more numbers"),
        (f"{HEADER}\n3,1{ROWS}", "line 2.*empty"),
        (HEADER + ",B gain (dB),B phase (deg)\n1,0,0,,\n2,0,0,,\n3,0,0,1,1", "line 2.*empty"),
        (HEADER + "\n1,0,\n2,0,", r"'Phase \(deg\)' \(empty\)"),
        ("f (Hz),Gain (abs),Phase (deg)" + ROWS, "negative"),
        ("f (Hz),Real (kOhm),Imag (Ohm)" + ROWS, "different units"),
    ],
)
def test_bad_files(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": 5}, "one entry for each"),
        ({"columns": ["Hz"]}, "one entry for each"),
        ({"columns": {0: "furlong"}}, "unknown entry"),
        ({"columns": {"x": "Hz"}}, "not there"),
        ({"omega": [1, 2]}, "3 rows"),
        ({"encoding": "runes"}, "encoding"),
        ({"decimal": ":"}, "decimal"),
    ],
)
def test_bad_options(read, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(HEADER + ROWS, **options)


def test_bad_paths(tmp_path, read, monkeypatch):
    with pytest.raises(FileNotFoundError, match="no file"):
        cl.read_frd(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        cl.read_frd(tmp_path)
    with pytest.raises(TypeError, match="file name"):
        cl.read_frd(ct.tf(1, 1))
    monkeypatch.setattr("control_loewner._files.tables.text.MAX_BYTES", 10)
    with pytest.raises(ValueError, match="size limit"):
        read(HEADER + ROWS)


def test_ltspice(read):
    polar = "1.0e+00\t(2.0e+01dB,9.0e+01°)\n2.0e+00\t(0.0e+00dB,1.8e+02°)\n4.0e+00\t(-2.0e+01dB,0.0e+00°)\n"
    check(read(f"Freq.\tV(out)\n{polar}".encode("cp1252")))
    data = read(
        "Freq.\tV(a)\tI(R1)\n1.0e+00\t1.0e+00,2.0e+00\t3.0e+00,4.0e+00\n2.0e+00\t5.0e+00,6.0e+00\t7.0e+00,8.0e+00"
    )
    check(data, [1, 2], [[1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j]])
    assert data.output_labels == ["V(a)", "I(R1)"]
    stepped = f"Freq.\tV(out)\nStep Information: R=1\n{polar.replace('(2', '(4')}Step Information: R=2\n{polar}"
    check(read(stepped.encode("utf-16-le"), sheet=1))
    with pytest.raises(ValueError, match="2 stepped runs"):
        read(stepped)


@pytest.mark.parametrize(
    ("name", "columns", "shape"),
    [
        ("instrument/bode100_bodeExport1.csv", None, (1, 1, 51)),
        ("instrument/siglent_data.csv", None, (2, 1, 81)),
        ("instrument/MokuGo_47R_100R_shunt.csv", None, (3, 1, 512)),
        ("instrument/Simulation_DM.txt", None, (1, 1, 181)),
        ("impedance/exampleData.csv", ["Hz", "real", "imag"], (1, 1, 66)),
        ("morwiki/dataONERA_FlexibleAircraft.mat", {"W": "rad/s"}, (92, 1, 421)),
    ],
)
def test_public_exports(public_data, name, columns, shape):
    assert cl.read_frd(public_data / name, columns=columns).frdata.shape == shape


@pytest.mark.parametrize("ending", ["npz", "mat"])
@pytest.mark.parametrize(("dt", "other"), [(0, 0.1), (0.1, 0), (0.1, 0.2)])
def test_arguments_must_agree_with_a_saved_response(tmp_path, ending, dt, other):
    path = tmp_path / f"sweep.{ending}"
    cl.save(path, ct.frd(VALUES, HERTZ, dt=dt))
    assert cl.read_frd(path).dt == cl.read_frd(path, dt=dt, omega=HERTZ).dt == dt
    for name, value in (("dt", other), ("omega", [1, 2, 5]), ("omega", [1, 2])):
        with pytest.raises(ValueError, match=f"leave {name} out"):
            cl.read_frd(path, **{name: value})
    with pytest.warns(cl.LoewnerWarning, match="columns is ignored"):
        assert np.array_equal(cl.read_frd(path, columns=["Hz", "complex"]).omega, HERTZ)


def test_dt_settles_a_time_base_that_was_saved_open(tmp_path):
    cl.save(tmp_path / "sweep.npz", ct.frd(VALUES, HERTZ, dt=None))
    assert cl.read_frd(tmp_path / "sweep.npz", dt=0.1).dt == 0.1
    with pytest.raises(ValueError, match="Nyquist"):
        cl.read_frd(tmp_path / "sweep.npz", dt=1)
