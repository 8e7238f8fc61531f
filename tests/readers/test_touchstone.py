"""Touchstone files, written as the two versions of the format define them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lpvctrl import DataError, FrozenFRF, LPVWarning

HERTZ = np.array([10.0, 200.0, 3000.0])
FORMS = {
    "RI": lambda x: f"{x.real} {x.imag}",
    "MA": lambda x: f"{abs(x)} {np.angle(x, deg=True)}",
    "DB": lambda x: f"{20 * np.log10(abs(x))} {np.angle(x, deg=True)}",
}
TWO_PORT = [[(0, 0), (1, 0), (0, 1), (1, 1)]]
THREE_PORT = [[(i, j) for j in range(3)] for i in range(3)]


def truth(i, j, hertz=HERTZ):
    return (1 + i + 10 * j) / (1 + 0.01j * hertz)


def data(layout=(((0, 0),),), form="RI", unit=1.0):
    """The lines for each frequency; `layout` lists the entries on each."""
    rows = (
        f"{f / unit} " + "\n ".join(" ".join(FORMS[form](truth(*at, f)) for at in line) for line in layout)
        for f in HERTZ
    )
    return "".join(f"{row} ! a comment\n" for row in rows)


def version_2(ports, layout, *keywords, options="# Hz S RI R 50", count=3):
    head = ["[Version] 2.0", options, f"[Number of Ports] {ports}", f"[Number of Frequencies] {count}", *keywords]
    return "\n".join([*head, "[Network Data]", data(layout), "[End]"])


@pytest.fixture
def read(tmp_path):
    def read(name, *texts, **hints):
        for i, text in enumerate(texts):
            (tmp_path / f"{i}{name}").write_text(f"! Analyser, 20 °C\n{text}", encoding="utf-8")
        frf = FrozenFRF.from_files({i: tmp_path / f"{i}{name}" for i in range(len(texts))}, dt=0, **hints)
        assert_allclose(frf.omega, 2 * np.pi * HERTZ)
        return frf.response[0]

    return read


@pytest.mark.parametrize(
    ("options", "form", "unit"),
    [
        ("# Hz S RI R 50", "RI", 1),
        ("#khz s db r 75.0", "DB", 1e3),
        ("# R 50 MA MHZ S", "MA", 1e6),
        ("# HZ", "MA", 1),
        ("#", "MA", 1e9),
        ("# Hz S RI\n# GHz Z DB", "RI", 1),
    ],
)
def test_the_option_line(read, options, form, unit):
    assert_allclose(read("a.S1P", f"{options}\n{data(form=form, unit=unit)}"), truth(0, 0))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.s2p", "# Hz S RI R 50\n" + data(TWO_PORT)),
        ("a.s2p", "# Hz S RI R 50\n" + data(TWO_PORT) + "! noise\n10 0.7 0.6 69 0.4\n4000 2.7 0.5 -33 0.4\n"),
        ("a.s2p", "# Hz S RI R 50\n" + data(TWO_PORT).replace(".", ",")),
        ("a.txt", "# Hz S RI R 50\n" + data(TWO_PORT)),
        ("a.s3p", "# Hz S RI R 50\n" + data(THREE_PORT)),
        ("a.txt", "# Hz S RI R 50\n" + data(THREE_PORT)),
        ("a.ts", version_2(2, TWO_PORT, "[Two-Port Data Order] 21_12", "[Reference]", "50", "75")),
        ("a.s2p", version_2(2, [[(0, 0), (0, 1)], [(1, 0), (1, 1)]], "[Two-Port Data Order] 12_21")),
        ("a.ts", version_2(3, THREE_PORT, "[Begin Information]", "[Maker] 1", "[End Information]")),
    ],
    ids=lambda value: value[:6],
)
def test_each_entry_is_output_then_input(read, name, text):
    for entry in ((1, 0), (0, 1), (1, 1)):
        assert_allclose(read(name, text, entry=entry), truth(*entry))
    with pytest.raises(DataError, match=r"S21.*entry=\(1, 0\)"):
        read(name, text)


def test_half_a_symmetric_matrix(read):
    lower = version_2(3, [row[: i + 1] for i, row in enumerate(THREE_PORT)], "[Matrix Format] Lower")
    upper = version_2(3, [row[i:] for i, row in enumerate(THREE_PORT)], "[Matrix Format] Upper")
    for entry in ((2, 0), (0, 2)):
        assert_allclose(read("a.ts", lower, entry=entry), truth(2, 0))
        assert_allclose(read("a.ts", upper, entry=entry), truth(0, 2))


@pytest.mark.parametrize(
    ("kind", "entry", "ohms"), [("Z", (1, 0), 20), ("Y", (1, 0), 1 / 20), ("H", (0, 0), 20), ("G", (1, 0), 1)]
)
def test_only_version_1_is_normalised(read, kind, entry, ohms):
    options = f"# Hz {kind} RI R 20"
    assert_allclose(read("a.s2p", f"{options}\n{data(TWO_PORT)}", entry=entry), ohms * truth(*entry))
    text = version_2(2, TWO_PORT, "[Two-Port Data Order] 21_12", options=options)
    assert_allclose(read("a.ts", text, entry=entry), truth(*entry))


@pytest.mark.parametrize(("options", "message"), [("Z RI R 50", "parameters"), ("S RI R 75", "resistances")])
def test_files_that_differ_warn(read, options, message):
    with pytest.warns(LPVWarning, match=message):
        read("a.s1p", "# Hz S RI R 50\n" + data(), f"# Hz {options}\n" + data())


def test_columns_still_decide_and_are_checked_against_the_option_line(read):
    text = "# Hz S RI R 50\n" + data(TWO_PORT).replace(" ! a comment", "")
    assert_allclose(read("a.s2p", text, columns={0: "Hz", 3: "real", 4: "imag"}), truth(1, 0))
    with pytest.warns(LPVWarning, match="option line"):
        read("a.s2p", text, columns={0: "Hz", 3: "dB", 4: "deg"})
    assert_allclose(read("a.s1p", "# f_Hz re im\n" + data().replace(" ! a comment", "")), truth(0, 0))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s1p", "# THz S RI\n" + data(), "option line, line 2"),
        ("a.s1p", "# Hz S RI MA\n" + data(), "option line"),
        ("a.s1p", "# Hz S RI R 0\n" + data(), "positive resistance"),
        ("a.s1p", "# Hz S RI\n", "lines of data"),
        ("a.s1p", "# Hz S RI\n1 2\n" + data(), "in line 3"),
        ("a.s1p", "# Hz S RI\n" + data() + "4000 OL 0\n", "Line 6 holds 'OL'"),
        ("a.s1p", "# Hz S RI\n" + data(TWO_PORT), "suffix"),
        ("a.s2p", "# Hz S RI\n" + data(), "suffix"),
        ("a.s2p", "# Hz S RI\n" + data(TWO_PORT) + "4000 1 0 1 0\n", "in line 6"),
        ("a.ts", version_2(2, TWO_PORT), "two-port data order"),
        ("a.ts", version_2(3, THREE_PORT, count=4), "announces 4 frequencies and holds 3"),
        ("a.ts", version_2(3, THREE_PORT, "[Sparse Matrix Mapping]"), "Sparse"),
    ],
    ids=lambda value: value[:12],
)
def test_faults_are_named(read, name, text, message):
    with pytest.raises(DataError, match=message):
        read(name, text, entry=(0, 0))


def test_the_whole_network(read):
    found = read("a.s2p", f"# Hz S RI R 50\n{data(TWO_PORT)}", entry="all")
    assert_allclose(found, [[truth(i, j) for j in range(2)] for i in range(2)])


def test_mixed_modes_are_chosen_by_name(read):
    text = version_2(3, THREE_PORT, "[Mixed-Mode Order] S3 D1,2", "C1,2")
    assert_allclose(read(".ts", text, entry=("d1,2", "S3")), truth(1, 0))
    with pytest.warns(LPVWarning, match="counts its modes and not its ports.*S3 D1,2 C1,2"):
        assert_allclose(read(".ts", text, entry=(1, 0)), truth(1, 0))
    for entry in (None, ("D2,1", "S3")):
        with pytest.raises(DataError, match="modes S3 D1,2 C1,2"):
            read(".ts", text, entry=entry)
    with pytest.raises(DataError, match="must list 3 different modes"):
        read(".ts", version_2(3, THREE_PORT, "[Mixed-Mode Order] D1,2 C1,2"), entry=(1, 0))


def test_files_with_other_modes_warn(read):
    plain = version_2(3, THREE_PORT, "[Mixed-Mode Order] S1 S2 S3")
    read(".ts", plain, version_2(3, THREE_PORT), entry=(1, 0))
    with pytest.warns(LPVWarning) as seen:
        read(".ts", plain, version_2(3, THREE_PORT, "[Mixed-Mode Order] D1,2 C1,2 S3"), entry="all")
    assert "different ports or modes" in str(seen[-1].message)
