"""A refusal names what the file is, and what it suggests works when pasted."""

import ast
import re
import zipfile

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from lpvctrl import DataError, FrozenFRF

HERTZ = np.geomspace(1, 100, 9)
G = 5 / (1 + 0.1j * HERTZ)
DB, DEG, TIME = 20 * np.log10(abs(G)), np.angle(G, deg=True), 0.01 * np.arange(9)


def table(header, *columns, row=None):
    lines = (row.format(*cells) if row else ",".join(map(str, cells)) for cells in zip(*columns, strict=True))
    return "\n".join([header, *lines])


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        path = tmp_path / ("a.mat" if isinstance(content, dict) else "a.txt")
        if isinstance(content, dict):
            scipy.io.savemat(path, content)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return FrozenFRF.from_files({0: path}, dt=0, **hints)

    return read


UNCLEAR = {
    "no header": table("", HERTZ, DB, DEG),
    "no header, cartesian": table("", HERTZ, G.real, G.imag),
    "row numbers first": table("", range(9), HERTZ, abs(G), DEG),
    "text first": table("name,a,b,c", ["x"] * 9, HERTZ, DB, DEG),
    "frequency last": table("mag,phase,f", DB, DEG, HERTZ),
    "a stated multiple": table("f (kHz),A,B", HERTZ / 1000, DB, DEG),
    "half of it named": table("f (Hz),Gain (dB),X", HERTZ, DB, DEG),
    "one name twice": table("f (Hz),Gain (dB),Phase (deg),Gain (dB),Phase (deg)", HERTZ, DB, DEG, DB + 6, DEG),
    "two sweeps": table("f1 (Hz),Re 1,Im 1,f2 (Hz),Re 2,Im 2", HERTZ, G.real, G.imag, 2 * HERTZ, DB, DEG),
    "quotes in a name": table("f's,mag \\ 1,phase", HERTZ, DB, DEG),
    "a bare pair": table("f (Hz)\tH", HERTZ, G.real, G.imag, row="{}\t({},{})"),
    "with a time column": table("Time,f,mag,phase", TIME, HERTZ, DB, DEG),
    "nested": {"rig": {"w": 2 * np.pi * HERTZ, "P": {"frf": G}, "C": {"frf": 2 * G}}},
    "other lengths": {"t": np.arange(50), "x": np.arange(20), "a": {"H": G, "f": HERTZ}},
    "the struct's own frequency": {"a": {"f_hz": 2 * HERTZ}, "b": {"f_hz": HERTZ, "H": G}},
    "a matrix": {"data": np.c_[HERTZ, G.real, G.imag]},
}


@pytest.mark.parametrize("hint", [None, "Hz", {"absent": "Hz"}])
@pytest.mark.parametrize("name", UNCLEAR)
@pytest.mark.filterwarnings("ignore:.*looks like radians")  # under the wrong suggestions
def test_every_suggestion_works_and_one_is_right(read, name, hint):
    with pytest.raises(DataError) as refusal:
        read(UNCLEAR[name], columns=hint)
    examples = re.findall(r"columns=(?!,)(\{.*?\}|\S+)", str(refusal.value))
    found = [read(UNCLEAR[name], columns=ast.literal_eval(example)) for example in examples]
    assert any(np.allclose(frf.response, G) for frf in found)
    for frf in found:
        assert_allclose(frf.omega, 2 * np.pi * HERTZ)


def test_a_suggestion_keeps_the_users_choice_and_owns_up_to_its_guess(read):
    with pytest.raises(
        DataError, match=r"\{'rig.w': 'rad/s', 'rig.C.frf': 'complex'\}.*not state the unit of 'rig.w'"
    ):
        read(UNCLEAR["nested"], columns={"rig.C.frf": "complex"})


def test_nothing_is_suggested_where_nothing_would_work(read):
    for content in (
        {"f_hz": HERTZ, "gain_db": DB},
        {"f": HERTZ[:5], "H": G},
        table("", HERTZ, [*DB[:8], "OL"], DEG),
    ):
        with pytest.raises(DataError, match="No choice among them") as refusal:
            read(content)
        assert "columns=" not in str(refusal.value)


RECORDS = [
    {"time": TIME, "u": DB, "y": DEG},
    {"u": DB, "y": DEG, "Ts": 0.01},
    table("Time (s),Current (A),Angle (deg)", TIME, DB, DEG),
    table("t,f,x", TIME, np.sin(np.arange(9)), DEG),
    table("Time,Current,Angle\nms,A,deg", TIME, DB, DEG),
    table("t,y", TIME, DEG),
    table("u,y", DB, DEG),
]


@pytest.mark.parametrize("content", RECORDS, ids=range(len(RECORDS)))
def test_time_records_are_named(read, content):
    with pytest.raises(DataError, match="holds time records.*TimeRecords.from_files.*from_time_data") as refusal:
        read(content)
    assert "columns=" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (
            '<?xml version="1.0"?>\n' + table("<a>", HERTZ, DB, DEG, row="<r>1\t{}\t{}\t{}\t2</r>") + "\n</a>",
            "XML",
        ),
        ("\n<Sweep><Point f='1'/></Sweep>".encode("utf-16"), "XML"),
        ("<!DOCTYPE html>\n<table></table>", "HTML"),
        ('{\n"f": [1, 2, 3, 4, 5]}', "JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), r"an old Excel workbook \(.xls\)"),
    ],
    ids=lambda value: value[:4] if isinstance(value, str) else "",
)
def test_other_formats_are_named(read, content, kind):
    with pytest.raises(DataError, match=f"This is {kind}.*not read.*xlsx"):
        read(content)


def test_an_open_document_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", "<document/>")
    with pytest.raises(DataError, match="OpenDocument"):
        FrozenFRF.from_files({0: tmp_path / "a.ods"}, dt=0)
