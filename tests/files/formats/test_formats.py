"""Workbooks and arrays."""

import tracemalloc
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
import scipy.io

import control_loewner as cl

HERTZ = np.array([1.0, 2.0, 3.0, 4.0])
RESPONSE = np.arange(24).reshape(2, 3, 4) * (1 + 0.5j) + 1


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def test_workbook(tmp_path):
    rows = [["Bench 3"], [], [None, "f (Hz)", "Real", "Imag"], [None, 1.125, 2, "\u22123"], [None, 2.375, 4, 5]]
    data = cl.read_frd(workbook(tmp_path / "one.xlsx", notes=[["nothing"]], sweep=rows))
    assert data.omega == pytest.approx(2 * np.pi * np.array([1.125, 2.375]))
    assert data.frdata.ravel().tolist() == [2 - 3j, 4 + 5j]
    path = workbook(tmp_path / "two.xlsx", cold=rows, warm=[*rows, [None, 3, 1, 1]])
    with pytest.warns(cl.LoewnerWarning, match="cold.*warm"):
        assert len(cl.read_frd(path).omega) == 2
    assert len(cl.read_frd(path, sheet="warm").omega) == 3
    with pytest.raises(ValueError, match="no sheet"):
        cl.read_frd(path, sheet="hot")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        cl.read_frd(path)


@pytest.mark.parametrize("start", [datetime(2024, 1, 1, 23, 59, 59), timedelta(hours=23, minutes=59, seconds=59)])
def test_workbook_with_a_clock(tmp_path, start):
    rows = [["Time", "u", "y"], *([start + timedelta(seconds=k / 2), k % 2 == 0, k * k] for k in range(4))]
    record = cl.read_time(workbook(tmp_path / "log.xlsx", log=rows), inputs="u")
    assert np.diff(record.time) == pytest.approx([0.5] * 3)
    assert record.inputs.tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_arrays(tmp_path, ending):
    def written(**arrays):
        path = tmp_path / f"arrays.{ending}"
        np.savez(path, **arrays) if ending == "npz" else scipy.io.savemat(path, arrays)
        return path

    data = cl.read_frd(written(omega=HERTZ, H=RESPONSE, limits=np.array([1, 2])))
    assert np.array_equal(data.frdata, RESPONSE)
    assert np.array_equal(data.omega, HERTZ)
    data = cl.read_frd(written(freq_hz=HERTZ, mag_db=0 * HERTZ + 20, phase_deg=0 * HERTZ + 90))
    assert data.frdata.ravel() == pytest.approx([10j] * 4)
    with pytest.raises(ValueError, match="not clear"):
        cl.read_frd(written(w=HERTZ, H=RESPONSE))
    record = cl.read_time(written(t=HERTZ, u=HERTZ > 2, y=HERTZ**2), inputs="u", time_unit="s")
    assert (record.inputs.tolist(), record.outputs.tolist()) == ([0, 0, 1, 1], [1, 4, 9, 16])


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "objects.npz", H=np.array([{}, {}]))
    with pytest.raises(ValueError, match="plain arrays"):
        cl.read_frd(tmp_path / "objects.npz")


def test_matlab_objects(public_data):
    with pytest.raises(ValueError, match="frdata"):
        cl.read_frd(public_data / "frf/20160829_ident.mat")


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_the_size_is_checked_before_a_file_is_unpacked(tmp_path, monkeypatch, ending):
    path = tmp_path / f"zeros.{ending}"

    def write(values):
        if ending == "npz":
            np.savez_compressed(path, y=values)
        else:
            scipy.io.savemat(path, {"y": values}, do_compression=True)

    monkeypatch.setattr("control_loewner._files.tables.text.MAX_BYTES", 1_000_000)
    monkeypatch.setattr("control_loewner._files.archive.store.MAX_BYTES", 1_000_000)
    write(np.zeros(1_000_000))
    for read in (cl.read_frd, cl.read_time, cl.load):
        assert peak_of_refusal(read, path, "8 MB, past the size limit") < 1e6
    write(np.zeros(500_000, np.int8))
    assert peak_of_refusal(cl.read_time, path, "4 MB, past the size limit") < 3e6


def peak_of_refusal(read, path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            read(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_an_array_that_is_cut_short_is_not_allocated(tmp_path):
    with (path := tmp_path / "cut.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    assert peak_of_refusal(cl.read_time, path, "cut short") < 1e6


def test_the_empty_cells_of_a_workbook_count(tmp_path, monkeypatch):
    monkeypatch.setattr("control_loewner._files.tables.text.MAX_BYTES", 1_000_000)
    path = workbook(tmp_path / "wide.xlsx", log=[{"A": k, "XFD": 1} for k in range(100)])
    assert peak_of_refusal(cl.read_time, path, "past the size limit") < 3e6


def test_a_workbook_from_another_program(tmp_path):
    """No styles, prefixed tags, cells without their places, texts in runs, and a formula."""
    main = 'xmlns:x="http://purl.oclc.org/ooxml/spreadsheetml/main"'
    link = '<Relationship Id="{}" Type="http://purl.oclc.org/ooxml/officeDocument/relationships/{}" Target="{}"/>'
    sheet = """<x:row><x:c t="s"><x:v>0</x:v></x:c><x:c t="inlineStr"><x:is><x:t>Real</x:t></x:is></x:c>
        <x:c t="str"><x:v>Imag</x:v></x:c></x:row>
        <x:row r="3"><x:c><x:v>1.5</x:v></x:c><x:c><x:f>1+1</x:f><x:v>2</x:v></x:c>
        <x:c><x:v>-3E-1</x:v></x:c></x:row>"""
    links = link.format("a", "worksheet", "/data/one.xml") + link.format("b", "sharedStrings", "texts.xml")
    parts = {
        "_rels/.rels": f"<Relationships>{link.format('a', 'officeDocument', 'xl/book.xml')}</Relationships>",
        "xl/_rels/book.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/book.xml": f'<x:workbook {main} xmlns:r="r"><x:sheets><x:sheet name="1" r:id="a"/></x:sheets></x:workbook>',
        "xl/texts.xml": f"<x:sst {main}><x:si><x:r><x:t>f [k</x:t></x:r><x:r><x:t>Hz]</x:t></x:r></x:si></x:sst>",
        "data/one.xml": f"<x:worksheet {main}><x:sheetData>{sheet}</x:sheetData></x:worksheet>",
    }
    with zipfile.ZipFile(path := tmp_path / "bare.xlsx", "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    data = cl.read_frd(path)
    assert (data.omega.item(), data.frdata.item()) == pytest.approx((3000 * np.pi, 2 - 0.3j))
