"""Universal files, written field by field as the format defines them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lpvctrl import DataError, FrozenFRF, LPVWarning

pytest.importorskip("pyuff")

HERTZ = np.arange(1.0, 8.0)
DISPLACEMENT, REACTION, ACCELERATION, FORCE = 8, 9, 12, 13
INCH, POUND = 1 / 0.0254, 1 / 4.4482216152605


def plant(hertz):
    return 0.002 / (1 + 0.2j * hertz)


def dataset(first, records, body=b""):
    return "\n".join(["    -1", first, *records, ""]).encode() + body + b"    -1\n"


def units(length, force, name="inch"):
    factors = "".join(f"{value:25.17E}".replace("E", "D") for value in (length, force, 1))
    return dataset("   164", [f"{9:10}{name:20}{2:10}", factors, f"{0:25.17E}"])


def response(
    hertz=HERTZ,
    kinds=(DISPLACEMENT, FORCE),
    axes=(3, 3),
    double=False,
    even=True,
    order="",
    abscissa=18,
    floats=2,
    nodes=(7, 7),
    gain=1,
):
    values, step = gain * plant(hertz), (hertz[0], hertz[1] - hertz[0]) if even else (0, 0)
    records = ["NONE"] * 5
    records.append(
        f"{4:5}{0:10}{0:5}{0:10}"
        + "".join(f" {'NONE':10}{node:10}{axis:4}" for node, axis in zip(nodes, axes, strict=True))
    )
    records.append(f"{5 + double:10}{len(hertz):10}{even:10d}" + "".join(f"{x:13.5E}" for x in (*step, 0)))
    records += [f"{kind:10}{0:5}{0:5}{0:5} {'NONE':20} {'NONE':20}" for kind in (abscissa, *kinds, 0)]
    columns = [(hertz, False)][even:] + [(values.real, double), (values.imag, double)]
    if order:
        types = [f"{order}f{8 if wide else 4}" for _, wide in columns]
        body = np.rec.fromarrays([column for column, _ in columns], formats=types).tobytes()
        sizes = f"{'<>'.index(order) + 1:6}{floats:6}{11:12}{len(body):12}{0:6}{0:6}{0:12}{0:12}"
        return dataset(f"    58b{sizes}", records, body)
    cells = [format(c[i], "20.12E" if wide else "13.5E") for i in range(len(hertz)) for c, wide in columns]
    width = (4 if even else 3) if double else 6
    return dataset("    58", records + ["".join(cells[i : i + width]) for i in range(0, len(cells), width)])


@pytest.fixture
def read(tmp_path):
    def read(*contents, dt=0, **hints):
        for i, content in enumerate(contents):
            (tmp_path / f"{i}.uff").write_bytes(content)
        return FrozenFRF.from_files({i: tmp_path / f"{i}.uff" for i in range(len(contents))}, dt=dt, **hints)

    return read


@pytest.mark.parametrize("order", ["", "<", ">"])
@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("double", [True, False])
def test_every_layout(read, double, even, order):
    hertz = HERTZ if even else HERTZ**2 / 4
    frf = read(2 * response(hertz, double=double, even=even, order=order), run="all")
    assert_allclose(frf.omega, 2 * np.pi * hertz)
    assert_allclose(frf.response, [plant(hertz)] * 2, rtol=1e-11 if double else 1e-5)


def test_an_abscissa_in_rpm_and_numbers_of_old_machines(read):
    assert_allclose(read(response(abscissa=19)).omega, HERTZ * np.pi / 30)
    with pytest.raises(DataError, match="IBM 370.*as text"):
        read(response(order="<", floats=3))


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("rate", [1e4, 5e3, 1e3 / 0.3])
def test_a_sweep_up_to_nyquist(read, rate, even):
    hertz = np.fft.rfftfreq(1024, 1 / rate)
    frf = read(response(hertz, even=even), dt=1 / rate)
    assert_allclose(frf.omega, 2 * np.pi * hertz, rtol=1e-12 if even else 5e-6)
    with pytest.raises(DataError, match="above the Nyquist"):
        read(response(hertz * 1.0001, even=even), dt=1 / rate)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (units(INCH, POUND) + response(), "unit systems.*SI by default in .*0.uff, inch at 175.127 times"),
        (response() + units(INCH, POUND), "unit systems"),
        (dataset("   164", ["inch"]) + response(), "unreadable units"),
        (units(1e3, 1, "mm") + response(kinds=(0, 0)), r"unit systems.*mm in .*1\.uff"),
        (response(kinds=(ACCELERATION, FORCE)), "quantities as output.*displacement.*acceleration"),
        (response(kinds=(DISPLACEMENT, DISPLACEMENT)), "quantities as input"),
        (response(axes=(-3, 3)), r"opposite signs.*\+Z over \+Z.*-Z over \+Z"),
        (response(axes=(3, -3)), "opposite signs"),
        (response(axes=(6, 3)), "output along different axes.*RZ"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_differ_are_not_joined_in_silence(read, other, message):
    with pytest.warns(LPVWarning, match=message):
        frf = read(response(), other)
    assert_allclose(frf.response, [plant(HERTZ)] * 2, rtol=1e-5)


def test_units_that_change_within_a_file(read):
    with pytest.warns(LPVWarning, match="unit systems"):
        read(units(1, 1, "SI") + response() + units(INCH, POUND) + response(), run="all")


def test_differences_that_leave_the_response_alone(read):
    same = [units(1, 1) + response(kinds=(0, 1)), units(1e3, 1e3) + response(), response(axes=(-3, -3))]
    assert len(read(response(), response(kinds=(DISPLACEMENT, REACTION), axes=(0, 0)), *same).points) == 5
    assert len(read(units(INCH, POUND) + response(), units(39.3701, 0.224809) + response()).points) == 2
    # A rotation over a moment scales with length times force, which is 1 here.
    assert len(read(response(axes=(6, 6)), units(1e3, 1e-3) + response(axes=(6, 6))).points) == 2


def matrix(first_node=2, **options):
    """Two outputs and two inputs, out of order. Entry [i, j] has the gain 1 + 2i + j."""
    entries = [(1, 1), (0, 0), (1, 0), (0, 1)]
    return [
        response(nodes=((first_node, 10)[i], 5), axes=(3, (1, -2)[j]), gain=1 + 2 * i + j, **options)
        for i, j in entries
    ]


def test_nodes_and_directions_tell_the_entries_of_a_matrix(read):
    whole, expected = b"".join(matrix()), np.array([[1, 2], [3, 4]])[..., None] * plant(HERTZ)
    assert_allclose(read(whole, whole).response, [expected] * 2, rtol=1e-5)
    assert_allclose(read(2 * whole, entry="all", run="all").response, [expected] * 2, rtol=1e-5)
    assert_allclose(read(whole, entry=(1, 0)).response, [expected[1, 0]], rtol=1e-5)
    assert_allclose(read(whole, run=0).response, [expected[1, 1]], rtol=1e-5)
    with pytest.warns(LPVWarning, match="different axes"):
        assert read(whole, run="all").response.shape == (4, len(HERTZ))


def test_matrices_that_are_incomplete_or_differ(read):
    with pytest.raises(DataError, match="do not fill a matrix.*from_entries"):
        read(b"".join(matrix()[:3]))
    with pytest.raises(DataError, match="different lines"):
        read(b"".join(matrix()[:3] + matrix(hertz=2 * HERTZ)[3:]))
    with pytest.warns(LPVWarning, match=r"different places in entry \[0, 0\]"):
        read(b"".join(matrix()), b"".join(matrix(first_node=3)))
    with pytest.warns(LPVWarning, match=r"quantities as output in entry \[0, 0\]"):
        read(b"".join(matrix()), b"".join(matrix(kinds=(ACCELERATION, FORCE))))
