"""Excel workbooks hold one known response."""

import datetime
import re
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lpvctrl import DataError, FrozenFRF, LPVWarning, TimeRecords
from lpvctrl.readers import source

openpyxl = pytest.importorskip("openpyxl")

# Numbers with three decimals, which in a text file could be thousands.
HERTZ = np.array([1.125, 2.375, 5.625, 10.0, 20.125])
TRUTH = np.array([4, 3, 2, 1, -1]) - 1j
HEADER = ["Frequency (Hz)", "Real", "Imaginary"]
ROWS = np.c_[HERTZ, TRUTH.real, TRUTH.imag].tolist()


@pytest.fixture
def save(tmp_path):
    def save(name="sweep.xlsx", **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return save


def rewrite(path, old, new, member="xl/worksheets/sheet1.xml"):
    """Change the XML of a member into what another program writes."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[member]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new) if name == member else content)
    return path


def assert_reads(path, **hints):
    frf = FrozenFRF.from_files({1: path}, dt=0, **hints)
    assert_allclose(frf.omega, 2 * np.pi * HERTZ, rtol=1e-14)
    assert_allclose(frf.response, [TRUTH], rtol=1e-14)


LAYOUTS = {
    "plain": [HEADER, *ROWS],
    "title and margin": [["Axis 2"], [], *([None, None, *row] for row in [HEADER, *ROWS]), [], ["End of data"]],
    "row of units": [["Frequency", "Re", "Im"], ["Hz", "-", "-"], *ROWS],
    "a name merged over two rows": [[HEADER[0], "Response"], [None, *HEADER[1:]], *ROWS],
    "wrapped names": [["Frequency\n(Hz)", 'Real\t"part"', "Imaginary"], *ROWS],
    "notes": [HEADER, ROWS[0] + [None, "gain; 2, 3"], ROWS[1] + [True, 0.5], *ROWS[2:]],
    "numbers as text": [HEADER, *([f"{value:.4f}" for value in row] for row in ROWS)],
    "some typed with a comma": [HEADER, ["1,1250", "4", "−1,0"], *ROWS[1:]],
    "lines in one column": [[",".join(HEADER)], *([",".join(map(str, row))] for row in ROWS)],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(save, name):
    assert_reads(save(Data=LAYOUTS[name]))


def test_the_suffix_and_the_stated_range_do_not_matter(save):
    assert_reads(rewrite(save("sweep.dat", Data=[HEADER, *ROWS]), b'ref="A1:C6"', b'ref="A1:C4"'))


def test_the_only_sheet_with_a_table_is_read(save):
    settings = [["Start", "Stop", "Points"], [1, 20, 5]]
    assert_reads(save(Empty=[], Settings=settings, Data=ROWS), columns=("Hz", "real", "imag"))
    with pytest.raises(DataError, match="No table.*'Empty', 'Notes'"):
        assert_reads(save(Empty=[], Notes=[["none"]]))


def test_a_choice_of_sheet(save):
    path = save(Cold=[HEADER, *([f, 2 * a, 2 * b] for f, a, b in ROWS)], Hot=[HEADER, *ROWS])
    for sheet in ("Hot", "hot", 1):
        assert_reads(path, sheet=sheet)
    frf = FrozenFRF.from_files({20: path, 80: path}, dt=0, sheet={20: "Cold", 80: "Hot"})
    assert_allclose(frf.response, [2 * TRUTH, TRUTH])
    for sheet in (None, "Warm", 2, -1, True):
        with pytest.raises(DataError, match=r"sweep\.xlsx.*sheet.*'Cold', 'Hot'"):
            assert_reads(path, sheet=sheet)


@pytest.mark.parametrize("cell", ["#DIV/0!", None, "OL", "1,234"])
def test_a_bad_cell_is_reported_with_its_sheet_and_row(save, cell):
    bad = [[], HEADER, ROWS[0], [2.375, cell, -1], *ROWS[2:]]
    with pytest.raises(DataError, match="sheet 'Data'.*line 4"):
        assert_reads(save(Data=bad))
    with pytest.raises(DataError, match="Several sheets"):
        assert_reads(save(Data=bad, Reference=[HEADER, *ROWS]))


def test_formulas_give_their_saved_values(save):
    path = save(Data=[HEADER, [1.125, "=2*2", -1], *ROWS[1:]])
    with pytest.raises(DataError, match="Row 2 has formulas without a value"):
        assert_reads(path)
    with zipfile.ZipFile(path) as archive:
        empty = re.search(rb"<v ?/>|<v></v>", archive.read("xl/worksheets/sheet1.xml"))[0]
    assert_reads(rewrite(path, empty, b"<v>4</v>"))
    with pytest.warns(LPVWarning, match="row 7 has formulas without a value"):
        assert_reads(save(Data=[HEADER, *ROWS, ["=2*A6", "=B6", "=C6"]]))


def test_damage_limits_and_the_extra(save, monkeypatch):
    path = save(Data=[HEADER, *ROWS])
    with monkeypatch.context() as patch, pytest.raises(DataError, match="a sheet has.*limit"):
        patch.setattr(source, "MAX_TEXT_BYTES", 50)
        assert_reads(path)
    with monkeypatch.context() as patch, pytest.raises(DataError, match=r"lpvctrl\[excel\]"):
        patch.setitem(sys.modules, "openpyxl", None)
        assert_reads(path)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(DataError, match="workbook.*damaged"):
        assert_reads(path)


def test_a_placeholder_is_no_value_but_a_calculated_zero_is(save):
    path = save(Data=[HEADER, *([f, real, "=0*1"] for f, real, _ in ROWS)])
    with zipfile.ZipFile(path) as archive:
        empty = re.search(rb"<v ?/>|<v></v>", archive.read("xl/worksheets/sheet1.xml"))[0]
    rewrite(path, empty, b"<v>0</v>")
    with pytest.raises(DataError, match="Row 2 has formulas without a value"):
        FrozenFRF.from_files({1: path}, dt=0)
    with pytest.raises(DataError, match="Row 2 has formulas without a value"):
        TimeRecords.from_files({1: path}, ["Real", "Imaginary"], dt=1, time=False)
    rewrite(path, b'fullCalcOnLoad="1"', b"", "xl/workbook.xml")
    assert_allclose(FrozenFRF.from_files({1: path}, dt=0).response, [TRUTH.real])


def hide(path, title):
    book = openpyxl.load_workbook(path)
    book[title].sheet_state = "hidden"
    book.active = next(sheet for sheet in book if sheet.title != title)
    book.save(path)
    return path


def test_a_hidden_sheet_is_read_only_by_name_or_with_a_warning(save):
    other = [HEADER, *([f, 1, 1] for f in HERTZ)]
    path = hide(save(Old=other, New=[HEADER, *ROWS]), "Old")
    assert_reads(path)
    for number in (0, 1):
        with pytest.warns(LPVWarning, match="hidden sheets.*'New'"):
            assert_reads(path, sheet=number)
    assert_reads(hide(save(New=[HEADER, *ROWS], Old=other), "Old"), sheet=0)
    path = hide(save(Data=[HEADER, *ROWS], Notes=[["none"]]), "Data")
    assert_reads(path, sheet="Data")
    with pytest.warns(LPVWarning, match="hidden sheet 'Data'"):
        assert_reads(path)


@pytest.mark.parametrize("start", [datetime.datetime(2024, 1, 1, 23, 59, 59, 990000), datetime.timedelta(0)])
def test_dates_keep_their_microseconds(save, start):
    rows = [[start + datetime.timedelta(microseconds=250 * i), i % 2, i % 3] for i in range(80)]
    path = save(Log=[["Time", "Signals"], [None, "u", "y"], *rows])
    assert TimeRecords.from_files({1: path}, ["u", "y"], dt=250e-6)["y"][0].tolist() == [i % 3 for i in range(80)]
    with pytest.raises(DataError, match="step of 0.0002"):
        TimeRecords.from_files({1: path}, ["u", "y"], dt=260e-6)


def test_a_large_sheet_is_refused_before_it_is_parsed(save, monkeypatch):
    path = save(Large=[HEADER, *ROWS * 100], Small=[HEADER, *ROWS])
    monkeypatch.setattr(source, "MAX_TEXT_BYTES", 1000)
    assert_reads(path, sheet="Small")
    monkeypatch.delattr(openpyxl.reader.excel, "load_workbook")
    with pytest.raises(DataError, match="a sheet has.*limit"):
        assert_reads(path, sheet="Large")
