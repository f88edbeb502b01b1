"""Touchstone files, and the conversion of network parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_loewner as cl

#: A two-port in ohms, and its other parameters by their textbook formulas.
Z = np.array([[30 + 5j, 4 - 2j], [90 + 20j, 70 - 40j]])
H = np.array([[np.linalg.det(Z), Z[0, 1]], [-Z[1, 0], 1]]) / Z[1, 1]
S = (Z - 50 * np.eye(2)) @ np.linalg.inv(Z + 50 * np.eye(2))
TRUE = {"S": S, "Z": Z, "Y": np.linalg.inv(Z), "H": H, "G": np.linalg.inv(H)}
UNITS = {"S": 1, "Z": 50, "Y": 1 / 50, "H": np.array([[50, 1], [1, 1 / 50]]), "G": np.array([[1 / 50, 1], [1, 50]])}
OPTIONS = "# Hz S RI R 50\n"
ROW = " 1 0 2 0 3 0 4 0\n"


@pytest.fixture
def read(tmp_path):
    def written(ending, text, **options):
        (path := tmp_path / f"network.{ending}").write_text(text)
        return cl.read_frd(path, **options)

    return written


def pairs(values):
    return " ".join(f"{value.real:.17g} {value.imag:.17g}" for value in np.ravel(values))


def version_2(ports, body, *keywords, options=OPTIONS, count=1):
    opening = f"[Version] 2.0\n{options}[Number of Ports] {ports}\n[Number of Frequencies] {count}\n"
    return opening + "".join(f"{line}\n" for line in keywords) + f"[Network Data]\n{body}\n[End]\n"


@pytest.mark.parametrize("given", TRUE)
def test_every_kind_gives_every_other(read, given):
    options = f"# Hz {given} RI R 50\n"
    first = f"{options}1 {pairs((TRUE[given] / UNITS[given]).T)}\n"
    second = version_2(2, f"1 {pairs(TRUE[given])}", "[Two-Port Data Order] 12_21", options=options)
    for wanted, true in TRUE.items():
        assert_allclose(read("s2p", first, parameters=wanted).frdata[..., 0], true, rtol=1e-12)
        assert_allclose(read("ts", second, parameters=wanted).frdata[..., 0], true, rtol=1e-12)


def test_the_default_is_s_and_the_labels_name_the_quantities(read):
    text = f"# Hz H RI R 1\n1 {pairs(H.T)}\n"
    with pytest.warns(cl.LoewnerWarning, match="parameters='H'"):
        assert read("h2p", text).output_labels == ["b1", "b2"]
    data = read("h2p", text, parameters="h")
    assert (data.input_labels, data.output_labels) == (["i1", "v2"], ["v1", "i2"])


def test_each_port_has_its_own_reference(read):
    root = np.sqrt([25, 100])
    normalised = Z / np.outer(root, root)
    waves = pairs(((normalised - np.eye(2)) @ np.linalg.inv(normalised + np.eye(2))).T)
    second = version_2(2, f"1 {waves}", "[Two-Port Data Order] 21_12", "[Reference] 25 ! the input", "100")
    for text in (second, f"# Hz RI R 25 100\n1 {waves}\n"):
        assert_allclose(read("s2p", text, parameters="Z").frdata[..., 0], Z)


@pytest.mark.parametrize(
    ("opening", "hertz", "value"),
    [
        ("#", 1e9, 20j),
        ("#khz", 1e3, 20j),
        ("  # R 75 db S MHz ! Z in GHz", 1e6, 10j),
        ("! Port impedance 50 ohm\n! [Version] 2.0\n# RI Hz R50\n# Hz S RI", 1, 20 + 90j),
    ],
)
def test_option_lines(read, opening, hertz, value):
    data = read("S1P", f"{opening}\n\n1\t20 90 ! 2 3 4")
    assert (data.omega.item(), data.frdata.item()) == pytest.approx((2 * np.pi * hertz, value))


@pytest.mark.parametrize("ports", [2, 3])
@pytest.mark.parametrize(("layout", "indices"), [("Lower", np.tril_indices), ("upper", np.triu_indices)])
def test_a_triangle_is_mirrored(read, ports, layout, indices):
    true = np.add.outer(*2 * [2.0 ** np.arange(ports)]) * (1 + 1j)
    body = "1 " + pairs(true[indices(ports)]).replace(" ", "\n")
    notes = ("[Begin Information]", "[Anything] 1", "[End Information]")
    text = version_2(ports, body, "[Two-Port Data Order] 21_12", f"[Matrix Format] {layout}", *notes)
    assert_allclose(read("ts", text).frdata[..., 0], true)


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
def test_what_scikit_rf_writes(tmp_path, ports):
    skrf = pytest.importorskip("skrf")
    values = np.random.default_rng(ports).normal(size=(3, ports, ports, 2)) @ [0.3, 0.3j]
    network = skrf.Network(frequency=skrf.Frequency(1, 3, 3, "MHz"), s=values, z0=75, name="network")
    for form, ending in (("ri", f"s{ports}p"), ("ma", "snp"), ("db", "ts")):
        (path := tmp_path / f"network.{ending}").write_text(network.write_touchstone(return_string=True, form=form))
        assert_allclose(cl.read_frd(path).frdata, values.transpose(1, 2, 0))
        assert_allclose(cl.read_frd(path, parameters="Y").frdata, network.y.transpose(1, 2, 0))


def test_mixed_modes(read):
    text = version_2(3, f"1 {pairs(np.diag([0, 0.5, 0]))}", "[Mixed-Mode Order] C1,3 S2 D1,3")
    data = read("ts", text, parameters="Z")
    assert data.input_labels == ["id1_3", "i2", "ic1_3"]
    assert_allclose(data.frdata[..., 0], np.diag([100, 150, 25]))


@pytest.mark.parametrize("row", [ROW, " 1 0 2 0\n 3 0 4 0\n"], ids=["whole", "wrapped"])
@pytest.mark.parametrize("noise", [(), (3,), (1, 2), (7, 8)])
def test_noise_parameters_are_told_from_a_step_back(read, row, noise):
    rows = "".join(f"{hertz}{row}" for hertz in (1, 4, 2, 5, 3))
    data = read("s2p", OPTIONS + rows + "".join(f"{hertz} 0.7 0.6 69 0.4\n" for hertz in noise))
    assert_allclose(data.omega, 2 * np.pi * np.arange(1, 6))
    assert data.frdata[..., 2].tolist() == [[1, 3], [2, 4]]


def test_noise_parameters_of_version_2(read):
    body = f"1{ROW}[Noise Data]\n4 0.7 0.6 69 19"
    assert len(read("ts", version_2(2, body, "[Two-Port Data Order] 21_12")).omega) == 1


@pytest.mark.parametrize("version", [1, 2])
def test_a_cut_is_noticed(read, version):
    rows = "".join(f"{hertz}{' 0.125 -2.5e-01' * 4}\n" for hertz in range(1, 7))
    text = OPTIONS + rows if version == 1 else version_2(2, rows, "[Two-Port Data Order] 21_12", count=6)
    start = text.index("\n6 ")
    # Version 1 cannot show a cut between two records.
    for end in range(start + 2 if version == 1 else start - 3, len(text.rstrip().removesuffix("]"))):
        with pytest.raises((ValueError, cl.LoewnerWarning), match="cut short"):
            read("s2p", text[:end])
    assert len(read("s2p", text.rstrip()).omega) == 6


@pytest.mark.parametrize(
    ("ending", "text", "options", "cause"),
    [
        ("s2p", "1" + ROW, {}, "no option line"),
        ("s2p", OPTIONS, {}, "no samples"),
        ("s2p", "# Hz S RJ\n1" + ROW, {}, "'RJ' does not belong"),
        ("s2p", OPTIONS + "1 0.5 0\n2 0.5 0\n3 0.5 0\n", {}, r"end in \.s1p"),
        ("s2p", OPTIONS + f"1{ROW}2 1 0 2 0 3 0\n3{ROW}", {}, "line 3 is not followed"),
        ("ts", version_2(10**9, "1 0 0"), {}, "cut short"),
        ("ts", version_2(1, "1 0 0", "[Matrix Format] Sparse"), {}, "line 5"),
        ("s1p", OPTIONS + "1 0,5 0\n", {}, "decimal=','"),
        ("s1p", OPTIONS + "1 0 0\n", {"parameters": "H"}, "need two"),
        ("s1p", OPTIONS + "1 0 0\n", {"parameters": "T"}, "one of"),
        ("s1p", OPTIONS + "1 0 0\n", {"omega": [1]}, "leave omega out"),
        ("s1p", "# Hz MA\n1 0 0\n2 1 180\n", {"parameters": "Y"}, "infinite at 2 Hz"),
        ("s1p", "# Hz R 0\n1 0 0\n", {"parameters": "Z"}, "not a positive resistance"),
        ("csv", "f [Hz],re,im\n1,2,3\n", {"parameters": "Z"}, "for Touchstone"),
    ],
)
def test_refusals(read, ending, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(ending, text, **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{OPTIONS}1{ROW}# MHz S RI\n2{ROW}", "second option line"),
        (version_2(2, "1" + ROW), "Two-Port Data Order"),
        (version_2(2, "1" + ROW, "[Two-Port Data Order] 12_21") + "2" + ROW, "what follows"),
        (f"{OPTIONS}1{ROW}! Port Impedance 377 0 377 0\n", "other port impedances"),
    ],
)
def test_doubts(read, text, cause):
    with pytest.warns(cl.LoewnerWarning, match=cause):
        read("s2p", text, parameters="Z")


def test_decimal_commas(read):
    assert read("s1p", "# Hz RI R 50,0\n1 0,5 0\n", decimal=",").frdata.item() == 0.5


def test_commas_between_numbers_are_not_taken_for_decimal_ones(tmp_path):
    (tmp_path / "load.s1p").write_text("# Hz S RI R 50\n1,0.5,0\n2,0.25,0\n")
    with pytest.raises(ValueError, match="by spaces"):
        cl.read_frd(tmp_path / "load.s1p")
