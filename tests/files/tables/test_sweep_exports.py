"""Sweeps in the styles of instruments, simulators and lab books: layouts, pairing, and advice that can be followed."""

import ast
import re
from itertools import zip_longest

import numpy as np
import pytest

import control_loewner as cl


def plant(hertz):
    return 3 / (1 + 1j * hertz / 500) / (1 + 1j * hertz / 2e4)


def db(values):
    return 20 * np.log10(np.abs(values))


def deg(values):
    return np.angle(values, deg=True)


def text(header, *columns, sep=","):
    rows = zip_longest(*columns, fillvalue="")
    lines = [sep.join(cell if isinstance(cell, str) else f"{cell:.7g}" for cell in row) for row in rows]
    return "\n".join([header, *lines, ""])


F = np.geomspace(10, 1e5, 25)
H = plant(F)
G = 0.2j * F / (1j * F + 80)
HEADER = "f (Hz),Gain (dB),Phase (deg)"
BODE = (F, db(H), deg(H))
ONES = np.ones(25)
DRIVE = 1 + 0.1 * np.sin(np.arange(25))
OTHER = np.geomspace(14, 2e5, 19)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "sweep.csv").write_text(content, encoding="utf-8")
        return cl.read_frd(tmp_path / "sweep.csv", **options)

    return read


def check(data, *responses):
    assert data.omega == pytest.approx(2 * np.pi * F, rel=1e-5)
    assert data.frdata[:, 0] == pytest.approx(np.array(responses or [H]), rel=1e-4)


def each(**cases):
    return pytest.mark.parametrize("content", cases.values(), ids=cases)


@pytest.mark.parametrize(
    "header",
    [
        '"F [Hz]","dB(S(1,1)) []","dB(S(2,1)) []","ang_deg(S(2,1)) [deg]","ang_deg(S(1,1)) [deg]"',
        "f (Hz),dB(V(a+)),dB(V(a-)),deg(V(a-)),deg(V(a+))",
        "f (Hz),Gain [A] (dB),Gain [B] (dB),Phase [B] (deg),Phase [A] (deg)",
        "f (Hz),mag1_db,mag2_db,phase2_deg,phase1_deg",
        "f (Hz),Plant gain (dB),Position error gain (dB),Position error phase (deg),Plant phase (deg)",
        ",Plant,Loop,,Plant\nf (Hz),Gain (dB),Gain (dB),Phase (deg),Phase (deg)",
    ],
)
def test_parts_are_paired_by_their_trace(read, header):
    check(read(text(header, F, db(H), db(G), deg(G), deg(H))), H, G)


@pytest.mark.parametrize(
    "headings",
    [
        "Trace 1: Magnitude (dB),Trace 2: Phase (°)",
        "Transmission (dB),Phase shift (deg)",
        "Amplitude ratio (dB),Phase difference (deg)",
        "20 log(Vout/Vin),Phase (deg)",
        "Ch1 - Gain (dB),Ch1 - Phase (deg)",
        "Ch1-Gain (dB),Ch1-Phase (deg)",
        '"Gain\n(dB)","Phase\n(deg)"',
    ],
)
def test_headings_of_one_trace(read, headings):
    check(read(text(f"f (Hz),{headings}", *BODE)))


@pytest.mark.parametrize(
    "headings",
    ["Re(Z),-Im(Z)", "A: Zre,A: -Zim", "ReZ,NegImZ", "Re,minus Im", "Re(Z),Im(Z)*-1", "R (Ohm),-X (Ohm)"],
)
def test_a_minus_anywhere(read, headings):
    check(read(text(f"f (Hz),{headings}", F, H.real, -H.imag)))


@each(
    drive=text("f (Hz),Amplitude (Vpp),Vout/Vin,Phase (deg)", F, ONES, abs(H), deg(H)),
    varying_drive=text("f (Hz),Amplitude (Vpp),Gain (dB),Phase (deg)", F, DRIVE, *BODE[1:]),
    uncertainties=text(HEADER + ",Gain error (dB),Phase error (deg),Coherence", *BODE, DRIVE, DRIVE, DRIVE),
    source_phase=text("Phase [deg],f [Hz],mag(Va) [V],ang(Va) [deg]", 0 * F, F, abs(H), deg(H)),
    ohms=text("* Freq(Hz) Z(Ohms) Phase(degrees)", F, abs(H), deg(H), sep=" "),
    levels=text("f (Hz),Vout (mV),Vin (V),Phase (deg)", F, 1e3 * DRIVE * abs(H), DRIVE, deg(H)),
    measures=text("f (Hz),Input (Vpp),Output (Vrms),Phase (deg)", F, DRIVE, DRIVE * abs(H) / 8**0.5, deg(H)),
    named_measures=text("f (Hz),Vin p-p (V),Vout_rms (V),Phase (deg)", F, ONES, abs(H) / 8**0.5, deg(H)),
    note_beside=text(HEADER, *BODE, [], ["", "", "corner"], ["", "", 500]).replace(",,,\n", "\n"),
    phases=text("f/Hz,U_e/V,Phase in/°,U_a/V,Phase out/°", F, DRIVE, DRIVE, DRIVE * abs(H), deg(H) + DRIVE),
    rest=text("t (s),f (Hz),Zre,Zim", range(55), *(np.r_[np.zeros(30), own] for own in (F, H.real, H.imag))),
    rest_nan=text("t (s),f (Hz),Zre,Zim", range(55), *(["NaN"] * 30 + list(own) for own in (F, H.real, H.imag))),
    after_a_log=text("t,U\ns,V", range(60), range(60)) + text("f,Zreal,Zimag\nHz,ohm,ohm", F, H.real, H.imag),
    settings=text('0,2,0,1,10\n25\n"Freq (Hz)   Gain (dB)   Phase (deg)"', *BODE),
    pages=text(HEADER, *(own[:9] for own in BODE)) + "\f\n" + text(HEADER, *(own[9:] for own in BODE)),
    stacked=text("f (Hz),Gain (dB)", F, db(H)) + text("\nf (Hz),Phase (deg)", F, deg(H)),
    closed=text("BEGIN\n" + HEADER, *BODE) + "END\nColour=3\n",
    in_rows="\n".join(",".join([name, *map(str, own)]) for name, own in zip(HEADER.split(","), BODE, strict=True)),
    double_tabs=text(HEADER.replace(",", "\t"), *BODE, sep="\t\t"),
    spice=text("f(Hz) vr(out) vi(out)", F, [f"{value:e}," for value in H.real], H.imag, sep="\t"),
)
def test_read_without_a_word(read, content):
    check(read(content))


@each(
    lag=text("f (Hz),Gain (dB),Phase lag (deg)", F, db(H), -deg(H)),
    negative_lag=text("f (Hz),Gain (dB),Phase lag (deg)", *BODE),
    loss=text("f (Hz),Attenuation (dB),Phase (deg)", F, -db(H), deg(H)),
    no_units=text("omega,Gain,Phase", 2 * np.pi * F, abs(H), np.angle(H)),
    logarithms=text("log f (Hz),log |Z| (Ohm),Phase (deg)", np.log10(F), np.log10(abs(H)), deg(H)),
    log_spaced=text("Frequency Log(Hz),Gain (dB),Phase (deg)", *BODE),
    factors=text("f (10^3 Hz),|H|^2,Phase (pi rad)", F / 1e3, abs(H) ** 2, np.angle(H) / np.pi),
    prefix=text("f (Hz),Real (kOhm),Imag (Ohm)", F, H.real / 1e3, H.imag),
    dash=text("f (Hz),Cell Re(Z),Cell - Im(Z)", F, H.real, -H.imag),
    dashes=text("f (Hz),Cell -Re,Cell -Im", F, H.real, H.imag),
    delay=text("f (Hz),Gain (dB),Phase delay (deg)", F, db(H), -deg(H)),
    bare_levels=text("f (Hz),Input,Output,Phase (deg)", F, DRIVE, DRIVE * abs(H), deg(H)),
    drive_alone=text("f (Hz),Amplitude (V),Xfer,Phase (deg)", F, ONES, abs(H), deg(H)),
    two_levels=text("f (Hz),CH1 (V),CH2 (V),Phase (deg)", F, 2 * ONES, 2 * abs(H), deg(H)),
    two_gains=text("f (Hz),A gain (dB),B gain (dB),Phase (deg)", F, db(G), *BODE[1:]),
    other_trace=text("f (Hz),S11 (dB),S21 (deg)", *BODE),
    two_grids=text("f (Hz),A (dB),A (deg),f (Hz),B (dB),B (deg)", *BODE, OTHER, OTHER * 0, OTHER * 0),
)
def test_the_advice_is_right(read, content):
    with pytest.raises(ValueError, match="columns=") as error:
        read(content)
    check(read(content, columns=ast.literal_eval(re.search(r"columns=(\{.*?\})", str(error.value))[1])))


def test_any_input_can_be_divided_by(read):
    content = text("", F, G.real, G.imag, db(G * H), deg(G * H))
    check(read(content, columns=["Hz", "in real", "in imag", "dB", "deg"]))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (text(HEADER + ",H2", *BODE, abs(G)), "skipped the column 'H2'"),
        (text(HEADER + ",Error gain (dB),Error phase (deg)", *BODE, db(G), deg(G)), "'Error gain"),
        (text("f (Hz),Drive (V),Amplitude (V),Phase (deg)", F, ONES, abs(H), deg(H)), "not divided by 'Drive"),
        (text("f (Hz),Re,Im,Gain (dB),Phase (deg)", F, H.real, H.imag, db(H), -deg(H)), "disagree in sign"),
        (text("f (Hz),Re,Im", *(np.r_[0, own] for own in (F, H.real, H.imag))), "1 row at frequency 0"),
        (text(HEADER + "\n25,10,1e5,0.5,1", *BODE), "skipped line 2"),
        (text(HEADER, *BODE) + "2e5,-53", "line 27.*cut off"),
        (text(HEADER, *BODE) + "2e5,-53.1,-1", "line 27.*cut off"),
        (text(HEADER, *BODE) + "2e5,-53.1,-1.7e", "line 27.*cut off"),
    ],
    ids=range(9),
)
def test_what_is_skipped_is_named(read, content, note):
    with pytest.warns(cl.LoewnerWarning, match=note):
        check(read(content))


def test_a_true_zero_at_dc_is_kept(read):
    assert read(text("f (Hz),Re,Im", *(np.r_[0, own] for own in (F, G.real, G.imag)))).omega[0] == 0


@pytest.mark.parametrize("again", ["Run 2\n" + HEADER, "Run 2"])
def test_runs_are_chosen_with_sheet(read, again):
    content = text("Run 1\n" + HEADER, *BODE) + text(again, F, db(G), deg(G))
    with pytest.warns(cl.LoewnerWarning, match="2 tables.*Run 2.*sheet=1"):
        check(read(content))
    check(read(content, sheet=1), G)
    with pytest.raises(ValueError, match="no table 2"):
        read(content, sheet=2)


@each(
    beside=text("f (Hz),Gain (dB),f (kHz),Phase (deg)", F, db(H), OTHER / 1e3, deg(plant(OTHER))),
    wrapped=text("Gain (dB),f (Hz),Phase (deg),f (Hz)", db(plant(OTHER)), OTHER, (deg(H) + 90) % 360 - 450, F),
    under=text("f (Hz),Gain (dB)", F, db(H)) + text("f (Hz),Phase (deg)", OTHER, deg(plant(OTHER))),
    blank=text(HEADER, F, db(H), ["" if k == 7 else value for k, value in enumerate(deg(H))]),
)
def test_magnitude_and_phase_on_grids_of_their_own(read, content):
    with pytest.warns(cl.LoewnerWarning, match="not given at the same frequencies"):
        data = read(content)
    assert len(data.omega) >= 17
    assert data.frdata.ravel() == pytest.approx(plant(data.omega / 2 / np.pi), rel=3e-3)


@pytest.mark.parametrize("between", ["", HEADER])
def test_a_frequency_measured_twice(read, between):
    data = read(text(HEADER, F, db(H * 1.002), deg(H)) + text(between, F, db(H * 0.998), deg(H)))
    assert data.omega == pytest.approx(2 * np.pi * np.repeat(F, 2), rel=1e-5)
    assert cl.fit(data, order=2).dcgain() == pytest.approx(3, rel=1e-4)


MIXED_VOLTS = [f"{level:.7g} V" if level > 1 else f"{1000 * level:.7g} mV" for level in abs(H)]
MIXED_HERTZ = [hertz if hertz < 1000 else f"{hertz / 1000:.7g} kHz" for hertz in F]


@pytest.mark.parametrize(
    "content",
    [
        text("f (Hz),Vin (V),Phase in (deg),Vout (V),Phase out (deg)", F, ONES, 10 * ONES, abs(H), deg(H) + 10),
        text("f (Hz),Voltage (V),,Phase (deg)\n,Input,Output,", F, DRIVE, DRIVE * abs(H), deg(H)),
        text("f (Hz),Vin (V),Vout,Phase (deg)", MIXED_HERTZ, ONES, MIXED_VOLTS, deg(H)),
        text("f (Hz),Gain (dB),± (dB),Phase (deg),± (deg)", F, db(H), DRIVE, deg(H), DRIVE),
        text(HEADER + ",Notes", *BODE, ["", "", "-3 dB"]),
        text(HEADER, *BODE).replace("\n100,", " # checked\n100,"),
    ],
    ids=["input phase", "two tiers", "prefixes", "uncertainties", "notes", "remark"],
)
def test_lab_books(read, content):
    data = read(content)
    assert data.omega == pytest.approx(2 * np.pi * F)
    assert data.frdata.ravel() == pytest.approx(H, rel=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text("f (Hz),Vin (V),Vout (V),Phase (deg)", F, [2], 2 * abs(H), deg(H)), "held"),
        (text(HEADER, *BODE) + "2e5,-,-\n5e5,,\n", "2 rows with a frequency and no reading"),
        (text("Vin = 2 V\nf (Hz),Vout (V),Phase (deg)", F, abs(H), deg(H)), "not divided by 'Vin = 2 V'"),
    ],
    ids=["input once", "unmeasured", "input above"],
)
def test_what_a_lab_book_leaves_out(read, content, cause):
    with pytest.warns(cl.LoewnerWarning, match=cause):
        assert read(content).frdata.ravel() == pytest.approx(H, rel=1e-5)


def test_the_advice_for_milliradians(read):
    with pytest.raises(ValueError, match=r'"0\.001 rad"'):
        read(text("f (Hz),Gain (dB),Phase (mrad)", F, db(H), 1000 * np.angle(H)))
