"""Text tables in many layouts hold one known response."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lpvctrl import DataError, FrozenFRF, LPVWarning
from lpvctrl.readers import source

HERTZ = np.geomspace(0.5, 2500, 12)
OMEGA = 2 * np.pi * HERTZ
TRUTH = 40 * (1j * OMEGA + 30) / (1j * OMEGA + 5) / (1j * OMEGA / 400 + 1) ** 3
VALUES = {
    "hz": HERTZ,
    "khz": HERTZ / 1000,
    "w": OMEGA,
    "log": np.log10(HERTZ),
    "re": TRUTH.real,
    "im": TRUTH.imag,
    "abs": np.abs(TRUTH),
    "db": 20 * np.log10(np.abs(TRUTH)),
    "deg": np.degrees(np.angle(TRUTH)),
    "rad": np.unwrap(np.angle(TRUTH)),
    "i": np.arange(12),
}
HEADER, ROW = "Frequency (Hz),Gain (dB),Phase (°)\n", "{hz},{db},{deg}"


def rows(template):
    return "".join(template.format(**{key: column[i] for key, column in VALUES.items()}) + "\n" for i in range(12))


def changed(text, line, new):
    lines = text.split("\n")
    lines[line - 1] = new
    return "\n".join(lines)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "sweep.csv"

    def write(text, codec="utf-8"):
        path.write_bytes(text.encode(codec))
        return path

    return write


def assert_reads(path, **hints):
    frf = FrozenFRF.from_files({1: path}, dt=0, **hints)
    np.testing.assert_allclose(frf.omega, OMEGA, rtol=1e-8)
    np.testing.assert_allclose(frf.response, [TRUTH], rtol=1e-7)


LAYOUTS = {
    "snake case": "f_khz,gain_abs,phase_rad\n" + rows("{khz},{abs},{rad}"),
    "camel case": "FreqHz,MagdB,PhaseDeg\n" + rows(ROW),
    "run together": "FREQHZ,GAINDB,PHASEDEG\n" + rows(ROW),
    "slashes": "f / kHz;|G| / dB;φ / °\n" + rows("{khz};{db};{deg}"),
    "omega": "omega,real,imag\n" + rows("{w},{re},{im}"),
    "rad per second": "w (rad/sec),Re(G),Im(G)\n" + rows("{w},{re},{im}"),
    "logarithm": "log10(f/Hz),Magnitude (V/V),Angle (radians)\n" + rows("{log},{abs},{rad}"),
    "german": "Frequenz [Hz];Betrag [dB];Phase [Grad]\n" + rows("{hz};{db};{deg}"),
    "short names": "fhz,ReH,ImH\n" + rows("{hz},{re},{im}"),
    "indented": "f (Hz)\tFrequency response (dB)\tFrequency response (deg)\n" + rows("\t{hz}\t{db}\t{deg}"),
    "units only": "Hz\tdB\tdeg\n" + rows("{hz}\t{db}\t{deg}"),
    "units row": "Frequency,Gain,Phase\nkHz,dB,deg\n" + rows("{khz},{db},{deg}"),
    "units row, spaces": "Frequency Gain Phase\n[Hz] [dB] [deg]\n" + rows("{hz} {db} {deg}"),
    "units in cells": "Frequency,Gain,Phase\n" + rows("{khz} kHz,{db} dB,{deg}°"),
    "spaces in names": "Frequency (Hz) Gain (dB) Phase (deg)\n" + rows("{hz} {db} {deg}"),
    "aligned": "  Test freq [Hz]   Loop gain [dB]   Loop phase [deg]\n" + rows("{hz:22} {db:22} {deg:22}"),
    "savetxt": "# rig 2\n# f_Hz, re, im\n" + rows("{hz:.12e} {re:.12e} {im:.12e}"),
    "percent comments": "% Moku\n% Frequency (Hz), Magnitude (dB), Phase (deg)\n" + rows(ROW) + "% end\n",
    "numeric settings": "Start,Stop,Points\n0.5,2500,12\n\n" + HEADER + rows(ROW),
    "frequency settings": "Start Frequency,Stop Frequency,Amplitude\n0.5,2500,1\n" + HEADER + rows(ROW),
    "footer": "BEGIN\n" + HEADER + rows(ROW) + "END\nPoints,12\n",
    "index": ",Frequency (Hz),Gain (dB),Phase (deg)\n" + rows("{i}," + ROW),
    "text columns": "Time,Frequency (Hz),Gain (dB),Phase (deg),Note\n" + rows("9:{i}:00," + ROW + ',"a, b"'),
    "unused note": "Frequency (Hz),Gain (dB),Phase (deg),Note\n" + rows(ROW),
    "bad cells elsewhere": "Frequency (Hz),Gain (dB),Phase (deg),Coherence\n" + rows(ROW + ",NaN"),
    "distractions": "IF bandwidth (Hz),Freq (Hz),Level (dBm),SNR (dB),Gain (dB),Temp (°C),Phase (°)\n"
    + rows("10,{hz},-20,{i},{db},21,{deg}"),
    "repeats": "Hz,Gain (dB),f (kHz),Phase (deg),Gain (dB)\n" + rows("{hz},{db},{khz},{deg},{db}"),
    "reference": "f (Hz),Ch1 Gain (dB),Ch2 Gain (dB),Ch2 Phase (?)\n" + rows("{hz},0.01,{db},{deg}"),
    "comma in a name": "Frequency (Hz),Gain (dB, relative),Phase (deg)\n" + rows(ROW),
    "quoted decimal commas": HEADER + rows('"{hz}";"{db}";"{deg}"').replace(".", ",").replace(";", ","),
    "thousands": "f (Hz);Re;Im\n" + rows("{hz:_.9f};{re};{im}").replace(".", ",").replace("_", "."),
    "typographic minus": HEADER + rows(ROW).replace("-", "−"),
    "complex cells": "f (Hz),H\n" + rows("{hz},({re}{im:+}j)"),
    "matlab complex": "f (Hz),H\n" + rows("{hz},{re}{im:+}i"),
    "spice polar": "Freq.\tV(out)/V(in)\n" + rows("{hz:.14e}\t({db:.14e}dB,{deg:.14e}°)"),
    "spice cartesian": "Freq.\tV(n1,n2)\n" + rows("{hz:.14e}\t{re:.14e},{im:.14e}"),
    "ngspice": "AC Analysis\n-----\nIndex   frequency       v(out)\n-----\n"
    + rows("{i}\t{hz:.12e}\t{re:.12e},\t{im:.12e}\t"),
    "spice polar, any name": "Freq.\tloop\n" + rows("{hz:.14e}\t({db:.14e}dB,{deg:.14e}°)"),
    "spice cartesian, any name": "Freq.\t-1/phase_margin\n" + rows("{hz:.14e}\t{re:.14e},{im:.14e}"),
    "spice step, any name": "Freq.\tS21(v1)\nStep Information: R=1\n"
    + rows("{hz:.14e}\t({db:.14e}dB,{deg:.14e}°)"),
    "spice, columns swapped": "loop\tFreq.\n" + rows("({db:.14e}dB,{deg:.14e}°)\t{hz:.14e}"),
    "ngspice, any name": "Index   frequency       tloop\n-----\n"
    + rows("{i}\t{hz:.12e}\t{re:.12e},\t{im:.12e}\t").replace("\n", "\n\fIndex   frequency       tloop\n", 1),
    "spice decibels": "frequency vdb(out) phase_deg\n" + rows("{hz} {db} {deg}"),
    "page header": HEADER + rows(ROW).replace("\n", "\n\f" + HEADER, 1),
    "row twice": HEADER + rows(ROW) + rows(ROW).split("\n")[-2],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(write, name):
    assert_reads(write(LAYOUTS[name]))


@settings(max_examples=120)
@given(
    frequency=st.sampled_from([("Frequency (Hz)", "hz"), ("f [kHz]", "khz"), ("omega (rad/s)", "w")]),
    form=st.sampled_from(
        [
            [("Real", "re"), ("Imaginary", "im")],
            [("Gain (dB)", "db"), ("Phase (°)", "deg")],
            [("Magnitude (abs)", "abs"), ("Phase (rad)", "rad")],
        ]
    ),
    order=st.permutations(range(3)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    codec=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp437", "gbk"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from(["", "Run 7\n\n", "# points: 12\n", "Date,2024-03-01\nLevel;0,5\n"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    direction=st.sampled_from([1, -1]),
)
def test_any_dialect(write, frequency, form, order, marks, codec, case, title, end, direction):
    names, keys = zip(*([frequency, *form][i] for i in order), strict=True)
    body = rows(marks[0].join(f"{{{key}}}" for key in keys)).replace(".", marks[1]).splitlines()
    assert_reads(write(title + end.join([case(marks[0].join(names)), *body[::direction]]), codec))


@pytest.mark.parametrize(
    "header",
    [
        "",
        "f,mag,phase",
        "Frequency,Gain (dB),Phase (deg)",
        "Freq.,Gain (dB),Phase (deg)",
        "Frequency (Hz),Gain,Phase (deg)",
        "Frequency (Hz),Gain (dB),Phase",
        "Frequency (1/s),Gain (dB),Phase (deg)",
        "FREQUENCY (MHZ),GAIN (DB),PHASE (DEG)",
        "Frequency (10^3 Hz),Gain (dB),Phase (deg)",
        "Frequency (×π rad/sample),Gain (dB),Phase (deg)",
        "ln(f/Hz),Gain (dB),Phase (deg)",
        "Frequency (Hz),Amplitude (dBm),Phase (deg)",
        "Frequency (Hz),Amplitude (V),Phase (deg)",
        "Frequency (Hz),Attenuation (dB),Phase (deg)",
        "Frequency (Hz),Gain (dB),Phase lag (deg)",
        "Frequency (Hz),Gain (dB),Phase (grad)",
        "Frequency (Hz),Gain (%),Phase (deg)",
        "Frequency (Hz),Gain (dB),Phase (π rad)",
        "Frequency (Hz),Gain (dB),Phase (рад)",
        "Frequency (Hz),Gain (dB),Temperature (°C)",
        "Frequency (Hz),CH1 Gain (dB),CH2 Phase (deg)",
    ],
)
def test_what_is_not_said_is_refused_until_the_user_says_it(write, header):
    path = write(f"{header}\n{rows(ROW)}")
    with pytest.raises(DataError, match=r"sweep\.csv.*Columns found.*0\.5 … 2500.*columns="):
        FrozenFRF.from_files({1: path}, dt=0)
    assert_reads(path, columns=("Hz", "dB", "deg"))


def test_hints_may_be_partial(write):
    assert_reads(write("F,Gain (dB),Phase (deg)\n" + rows(ROW)), columns={"f": "hz"})
    assert_reads(write(rows("{i} {w} {abs} {rad}")), columns=(None, "rad/s", "abs", "rad"))


@pytest.mark.parametrize("columns", ["Hz", ("Hz", "dB"), ("Hz", "dB", "gon"), {"x": "Hz"}, {7: "Hz"}])
def test_bad_hints(write, columns):
    with pytest.raises(DataError, match="columns"):
        assert_reads(write(HEADER + rows(ROW)), columns=columns)


def test_a_hint_against_the_file_warns(write):
    with pytest.warns(LPVWarning, match="labelled kHz"):
        assert_reads(write(HEADER.replace("Hz", "kHz") + rows(ROW)), columns={0: "Hz"})


def test_different_traces_need_a_choice(write):
    path = write("f (Hz),A gain (dB),A phase (°),B gain (dB),B phase (°)\n" + rows("{hz},{i},{i},{db},{deg}"))
    with pytest.raises(DataError, match="several different responses"):
        assert_reads(path)
    assert_reads(path, columns={"B gain (dB)": "dB"})


def test_a_reference_channel_off_unit_gain_warns(write):
    with pytest.warns(LPVWarning, match="not divided"):
        assert_reads(write(LAYOUTS["reference"].replace(",0.01,", ",-20,")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f (Hz),Gain (abs),Phase (deg)\n" + rows(ROW), "absolute magnitude"),
        ("log f (Hz),Gain (dB),Phase (deg)\n" + rows(ROW), "no logarithm"),
        ("f (Hz)\tH\n" + rows("{hz}\t({abs},{deg})"), "columns="),
        (HEADER, "No table"),
        ("", "empty"),
        ("\x89PNG\0\0\0\rIHDR" * 9, "binary"),
        (HEADER + rows(ROW) + "f (Hz),Real,Imag\n" + rows("{hz},{re},{im}"), "Line 14 starts a second table"),
        (HEADER + rows(ROW) + "2500.0,1,1\n", "line 13 and line 14"),
    ],
)
def test_contradictions(write, text, message):
    with pytest.raises(DataError, match=message):
        assert_reads(write(text))


@pytest.mark.parametrize("line", [2, 7, 13])
@pytest.mark.parametrize(
    "row",
    ["9,NaN,1", "9,,1", "9,1", "9", "9,1,5,1", "n/a,1,1", "#DIV/0!,1,1", "9,1e999,1", '9,"1,234",1', "9,OL,OL"],
)
def test_a_bad_cell_is_reported_with_its_line(write, line, row):
    with pytest.raises(DataError, match=rf"sweep\.csv.*line {line}\b"):
        assert_reads(write(changed(HEADER + rows(ROW), line, row)))


@pytest.mark.parametrize("row", ["\t(1dB,2°)", "NaN\t(1dB,2°)", "1\t(1dB,°)", "1\t(1dB,1e999°)"])
def test_a_bad_first_spice_row(write, row):
    with pytest.raises(DataError, match=r"line 2\b"):
        assert_reads(write(changed(LAYOUTS["spice polar"], 2, row)))


def test_a_bad_first_row_without_a_header(write):
    with pytest.raises(DataError, match=r"line 1\b"):
        assert_reads(write(changed(rows(ROW), 1, "0.5,OL,OL")), columns=("Hz", "dB", "deg"))


def test_unordered_rows_warn(write):
    lines = rows(ROW).splitlines()
    with pytest.warns(LPVWarning, match="out of order"):
        assert_reads(write(HEADER + "\n".join(lines[6:] + lines[:6])))


def test_thousands_or_decimals(write):
    path = write("f (Hz);Re;Im\n1.000;3;-1\n2.000;2;-2\n5.000;1;-1\n")
    with pytest.raises(DataError, match="line 2.*decimal="):
        FrozenFRF.from_files({0: path}, dt=0)
    for decimal, first in ((",", 1000), (".", 1)):
        assert FrozenFRF.from_files({0: path}, dt=0, decimal=decimal).omega[0] == pytest.approx(2 * np.pi * first)


def test_a_stated_code_page(write):
    assert_reads(
        write("Частота (Hz);Усиление (dB);Фаза (°)\n" + rows("{hz};{db};{deg}"), "cp866"), encoding="cp866"
    )


STEPPED = "Freq.\tV(out)\n" + "".join(
    f"Step Information: Rl={load} Vin=12  (Run: {i + 1}/3)\n" + rows(f"{{hz}}\t({{db}}dB,{phase}°)")
    for i, (load, phase) in enumerate([("470m", 0), ("1.5K", 90), ("2Meg", 180)])
)


def test_stepped_runs_bring_their_points(write):
    frf = FrozenFRF.from_files(write(STEPPED, "cp1252"), dt=0)
    assert frf.points.tolist() == [[0.47, 12], [1500, 12], [2e6, 12]]
    np.testing.assert_allclose(frf.response, np.outer([1, 1j, -1], np.abs(TRUTH)))


def test_stepped_runs_are_chosen_by_value_or_number(write):
    path = write(STEPPED)
    for files, run in (({(2e6, 12): path, (1500, 12): path}, None), ({5: path, 6: path}, {5: 2, 6: 1})):
        frf = FrozenFRF.from_files(files, dt=0, run=run)
        np.testing.assert_allclose(frf.response, np.outer([-1, 1j], np.abs(TRUTH)))
    assert FrozenFRF.from_files({5: path}, dt=0, run="all").points.tolist() == [[5]] * 3
    for run in (None, 3, -1):
        with pytest.raises(DataError, match=r"Rl=1\.5K.*run="):
            FrozenFRF.from_files({5: path}, dt=0, run=run)


def test_sweeps_one_after_another(write):
    path = write(HEADER + rows("{hz},0,0") + "Second sweep\n" + HEADER + rows(ROW))
    with pytest.raises(DataError, match="2 response"):
        assert_reads(path)
    assert_reads(path, run=1)


def test_size_limit(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(source.MAX_TEXT_BYTES + 1)
    with pytest.raises(DataError, match="limit of 32 MB"):
        assert_reads(tmp_path / "huge.csv")


def test_shared_exports(shared_data):
    hints = {"ambiguous_no_header": ("Hz", "real", "imag"), "ambiguous_no_units": ("Hz", "abs", "deg")}
    s = 2j * np.pi * np.geomspace(1, 1000, 25)
    paths = sorted((shared_data / "exports").iterdir())
    assert len(paths) == 12
    for path in paths:
        if path.stem in hints:
            with pytest.raises(DataError, match=f"{path.name}.*columns="):
                FrozenFRF.from_files({0: path}, dt=0)
        frf = FrozenFRF.from_files({0: path}, dt=0, columns=hints.get(path.stem))
        np.testing.assert_allclose(frf.omega, s.imag, rtol=1e-8)
        np.testing.assert_allclose(frf.response[0], 3 * 250**2 / (s**2 + 100 * s + 250**2) * np.exp(-5e-4 * s))


def test_a_sweep_up_and_down_is_averaged_on_request(tmp_path):
    path = tmp_path / "both_ways.csv"
    hertz = np.concatenate([HERTZ, HERTZ[::-1]])
    response = np.concatenate([1.1 * TRUTH, 0.9 * TRUTH[::-1]])
    table = np.column_stack([hertz, response.real, response.imag])
    np.savetxt(path, table, delimiter=",", header="Frequency (Hz),Real,Imag", comments="")
    with pytest.raises(DataError, match="average=True"):
        FrozenFRF.from_files({0: path}, dt=0)
    for paths in (path, [path, path]):
        frf = FrozenFRF.from_files({0: paths}, dt=0, average=True)
        np.testing.assert_allclose(frf.response, [TRUTH], rtol=1e-9)
        assert np.all(frf.std > 0)
