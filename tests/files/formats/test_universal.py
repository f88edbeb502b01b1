"""Data set 58 of the Universal File Format."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_loewner as cl

AXIS = np.arange(1.0, 6)
RESPONSE = np.arange(30).reshape(2, 3, 5) * (1 - 0.5j) + 1


def function(
    values, *, kind=4, node=1, source=1, unit="Hz", title="NONE", part="NONE", step=1.0, form="{:13.5E}", spacing=1
):
    """One set in single precision. A `form` such as ">f4" makes it binary, and no `step` makes it uneven."""
    columns = ([] if step else [np.arange(1, len(values) + 1) * spacing]) + (
        [values.real, values.imag] if np.iscomplexobj(values) else [values]
    )
    numbers = np.column_stack(columns).ravel()
    is_binary = form.endswith("f4")
    header = [
        "    -1",
        f"    58b{1 if form[0] == '<' else 2:6}{2:6}{11:12}{4 * len(numbers):12}" if is_binary else "    58",
        title,
        *["NONE"] * 4,
        f"{kind:5}{0:10}{0:5}{0:10} {part:10}{node:10}{3:4} {'NONE':10}{source:10}{3:4}",
        f"{5 if np.iscomplexobj(values) else 2:10}{len(values):10}{step > 0:10}{step:13.5E}{step:13.5E}{0:13.5E}",
        f"{18 if kind == 4 else 17:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}",
        *[f"{0:10}{0:5}{0:5}{0:5} {'NONE':20} {'NONE':20}"] * 3,
    ]
    lines = ("".join(map(form.format, numbers[k : k + 6])) + "\r\n" for k in range(0, len(numbers), 6))
    body = numbers.astype(form).tobytes() if is_binary else "".join(lines).encode()
    return "\r\n".join([*header, ""]).encode() + body + b"    -1\r\n"


@pytest.fixture
def written(tmp_path):
    def write(*sets):
        (path := tmp_path / "test.uff").write_bytes(b"".join(sets))
        return path

    return write


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("even", [0, 1])
def test_what_pyuff_writes(tmp_path, binary, even):
    pyuff = pytest.importorskip("pyuff")
    common = {"binary": binary, "func_type": 4, "rsp_dir": 3, "ref_dir": 3, "x": AXIS, "abscissa_spacing": even}
    common |= {"abscissa_spec_data_type": 18, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 13}
    sets = [
        pyuff.prepare_58(rsp_node=i + 1, ref_node=j + 1, data=RESPONSE[i, j], **common) for i, j in np.ndindex(2, 3)
    ]
    pyuff.UFF(str(path := tmp_path / "hammer.uff")).write_sets(sets, mode="add")
    data = cl.read_frd(path)
    assert_allclose(data.frdata, RESPONSE)
    assert_allclose(data.omega, 2 * np.pi * AXIS)
    assert data.output_labels == ["node 1 direction 3", "node 2 direction 3"]


@pytest.mark.parametrize("form", ["{:13.5E}", "{:.7E}", "{:13.5f}", "<f4", ">f4"])
@pytest.mark.parametrize("step", [0, 1])
def test_layouts_of_the_numbers(written, form, step):
    units = b"    -1\n   164\n        -1\n  1.0D+00\n    -1\n"
    data = cl.read_frd(written(units, function(RESPONSE[0, 0], form=form, step=step)))
    assert_allclose(data.frdata.ravel(), RESPONSE[0, 0])
    assert_allclose(data.omega, 2 * np.pi * AXIS)


def test_the_unit_of_the_axis(written):
    for unit, factor in {"Hertz": 2 * np.pi, "NONE": 2 * np.pi, "kHz": 2000 * np.pi, "rad/sec": 1}.items():
        assert_allclose(cl.read_frd(written(function(RESPONSE[0, 0], unit=unit))).omega, factor * AXIS)
    with pytest.raises(ValueError, match="MHZ"):
        cl.read_frd(written(function(RESPONSE[0, 0], unit="MHZ")))


@pytest.mark.parametrize("form", ["{:13.5E}", "<f4"])
def test_a_cut_is_noticed(written, form):
    first, second = (function(RESPONSE[k, 0], node=k, form=form) for k in range(2))
    for end in [5, 6, 8, *range(10, len(second) - 2, 7)]:
        with pytest.raises(ValueError, match="cut short"):
            cl.read_frd(written(first, second[:end]))


def test_a_missing_line_is_noticed(written):
    lines = function(RESPONSE[0, 0]).splitlines(keepends=True)
    with pytest.raises(ValueError, match="announces 5 values but holds 3"):
        cl.read_frd(written(*lines[:-2], lines[-1]))


def test_functions_that_make_no_matrix(written):
    parts = [function(RESPONSE[0, 0], part=part) for part in ("wing", "tail")]
    assert cl.read_frd(written(*parts)).output_labels == ["wing node 1 direction 3", "tail node 1 direction 3"]
    with pytest.warns(cl.LoewnerWarning, match="do not fill"):
        assert cl.read_frd(written(parts[0], function(RESPONSE[0, 1], node=2, source=2))).noutputs == 2
    with pytest.warns(cl.LoewnerWarning, match="real values only"):
        cl.read_frd(written(function(AXIS)))
    path = written(parts[0], function(RESPONSE[0, 1], step=2))
    with pytest.raises(ValueError, match="choose one group with sheet"):
        cl.read_frd(path)
    assert_allclose(cl.read_frd(path, sheet=1).omega, 4 * np.pi * AXIS)


@pytest.mark.parametrize(
    ("titles", "source", "label"),
    [(("Force", "Tip"), "force", "Tip"), (("Time 1", "Time 2"), 0, "node 2 direction 3")],
)
def test_time_records(written, titles, source, label):
    sets = [function(AXIS ** (k + 1), kind=1, unit="ms", node=k + 1, title=title) for k, title in enumerate(titles)]
    record = cl.read_time(written(function(RESPONSE[0, 0]), *sets), inputs=source)
    assert_allclose([record.time, record.inputs, record.outputs], [AXIS / 1000, AXIS, AXIS**2])
    assert record.output_labels == [label]
    with pytest.raises(ValueError, match="use read_time"):
        cl.read_frd(written(*sets))
    with pytest.raises(ValueError, match="use read_frd"):
        cl.read_time(written(function(RESPONSE[0, 0])), inputs=0)


def test_stamps_of_six_digits_are_no_jitter(written):
    sets = [function(np.sin(k * np.arange(5000)), kind=1, unit="s", node=k, step=0, spacing=1 / 2048) for k in (1, 2)]
    assert_allclose(np.diff(cl.read_time(written(*sets), inputs=0).time), 1 / 2048, rtol=1e-5)
