"""Logs in the layouts of instruments hold two known signals, 10 ms apart."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lpvctrl import DataError, LPVWarning, TimeRecords

N = 60
U = np.arange(N) % 7 - 2.5
Y = np.arange(N) % 11 + 0.25


def rows(form, indices=range(N)):
    return "".join(form.format(i=i, n=i + 22, t=i / 100, ms=10 * i, u=U[i], y=Y[i]) + "\n" for i in indices)


def stamped(start, step, form, header="Time;u;y\n"):
    times = (start + datetime.timedelta(seconds=step * i) for i in range(N))
    return header + "".join(f"{time:{form}};{u};{y}\n" for time, u, y in zip(times, U, Y, strict=True))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(text, signals=("u", "y"), dt=0.01, **options):
        path.write_text(text, encoding="utf-8")
        records = TimeRecords.from_files({0: path}, signals, dt=dt, **options)
        return [records[name][0] for name in signals]

    return read


def labview(names, body, x0="0.0\t0.0", gap=""):
    return (
        "LabVIEW Measurement\t\nWriter_Version\t2\nTime\t09:00:00.1\n***End_of_Header***\t\n\t\nChannels\t2\t\t\n"
        f"Samples\t60\t{gap}60\t\nDate\t2024/03/01\t{gap}2024/03/01\t\nTime\t09:00:00.5\t{gap}09:00:00.5\t\n"
        f"Y_Unit_Label\tVolts\t{gap}m/s^2\t\nX_Dimension\tTime\t{gap}Time\t\nX0\t{x0}\t\n"
        f"Delta_X\t0.010000\t{gap}0.010000\t\n***End_of_Header***\t\t\t\n{names}\tComment\n{body}"
    )


def scope(*channels):
    """The header of a PLC scope, which repeats the title of a row for each channel."""
    names, steps = zip(*channels, strict=True)
    lines = {"Name": names, "Port": [851] * len(names), "SampleTime[ms]": steps, "Unit": ["(None)"] * len(names)}
    lines |= {"Unit Offset": [0] * len(names)}
    body = "".join("\t".join(f"{key}\t{value}" for value in values) + "\n" for key, values in lines.items())
    return f"Name\tProject\nStarttime of export\t133000000000000000\tFriday\t12:00:00.000\n\n{body}\n"


LVM = labview("X_Value\tu\ty", rows("\t{u}\t{y}"))
THREE_RATES = scope(("u", 10), ("y", 10), ("slow", 50))
MARGIN = ["Record Length,60,", "Sample Interval,1e-2,s", "Trigger Point,3,", ",,", "Source,CH1,"] + [",,"] * N
BESIDE = "".join(f"{note},{row}\n" for note, row in zip(MARGIN, rows("{t},{u},{y}").split(), strict=False))

# Each has the text, the names of the signals and their numbers.
LAYOUTS = {
    "step under its title": (
        "X,u,y,Start,Increment,\nSequence,Volt,Volt,-1e-1,1.0e-02,\n" + rows("{n},{u},{y},"),
        "uy",
        (1, 2),
    ),
    "seconds under a title": ("Source,u,y\nSecond,Volt,Volt\n" + rows("{t},{u},{y}"), "uy", (1, 2)),
    "numbered channels": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.3E},{u},{y}"), "12", (1, 2)),
    "numbered channels, named time": ("Time,1,2\n" + rows("{t},{u},{y}"), "12", (1, 2)),
    "settings of each channel": (
        "Model,MSO\nGain,1,10\nTIME,u,y\nOffset,0,0\n" + rows("{t},{u},{y}"),
        "uy",
        (1, 2),
    ),
    "settings beside the samples": (BESIDE, (4, 5), (4, 5)),
    "plc scope": (scope(("u", 10), ("y", 10)) + rows("{ms}\t{u}\t{ms}\t{y}") + "\nEOF\n", "uy", (1, 3)),
    "plc scope, decimal commas": (
        scope(("u", 10), ("y", 10)) + rows("{ms}\t{u}\t{ms}\t{y}").replace(".", ","),
        "uy",
        (1, 3),
    ),
    "a slow channel that ends": (
        THREE_RATES + rows("{ms}\t{u}\t{ms}\t{y}\t{i}\t1", range(12)) + rows("{ms}\t{u}\t{ms}\t{y}", range(12, N)),
        "uy",
        (1, 3),
    ),
    "a first channel that ends": (
        scope(("slow", 50), ("u", 10), ("y", 10))
        + rows("{i}\t1\t{ms}\t{u}\t{ms}\t{y}", range(12))
        + rows("\t\t{ms}\t{u}\t{ms}\t{y}", range(12, N)),
        "uy",
        (3, 5),
    ),
    "slow signals among fast ones": ("t,fast,u,y\n" + rows("{t},1,{u},{y}\n{t:.2f}5,2,,"), "uy", (2, 3)),
    "labview without a time": (LVM, "uy", (1, 2)),
    "labview, decimal commas": (LVM.replace(".", ","), "uy", (1, 2)),
    "labview, commas": (LVM.replace("\t", ","), "uy", (1, 2)),
    "labview with a time": (labview("X_Value\tu\ty", rows("{t}\t{u}\t{y}\tOK")), "uy", (1, 2)),
    "labview with two times": (
        labview("X_Value\tu\tX_Value\ty", rows("{t}\t{u}\t{t}\t{y}"), "0\t\t0", "\t"),
        "uy",
        (1, 3),
    ),
    "labview in segments": (
        "".join(labview("X_Value\tu\ty", rows("{t}\t{u}\t{y}", range(i, i + 20))) for i in (0, 20, 40)),
        "uy",
        (1, 2),
    ),
    "rate in a comment": ("#Device: 3\n#Sample rate: 0.1kHz\nu,y\n" + rows("{u},{y}"), "uy", (0, 1)),
    "step in a comment": ("# Kp = 2, dt = 10 ms\n" + rows("{u} {y}"), (0, 1), (0, 1)),
    "step in cells": (
        "Sampling period;10,0;ms\nSample;u;y\n" + rows("{n};{u};{y}").replace(".", ","),
        "uy",
        (1, 2),
    ),
    "serial monitor": (
        "12:00:00.000 -> ready\n12:00:00.000 -> t_ms,u,y\n" + rows("12:00:01.000 -> {ms},{u},{y}"),
        "uy",
        (1, 2),
    ),
    "serial monitor as the clock": (rows("[12:00:01.{ms:03}] u={u} y={y}"), "uy", (0, 1)),
    "serial plotter": ("Kp: 3\n" + rows("millis:{ms}, u: {u}, y: {y}") + "millis:600, u: 1", "uy", (1, 2)),
    "stopped in a row": ("t_ms,u,y\n" + rows("{ms},{u},{y}") + "600,0.", "uy", (1, 2)),
    "stopped in a number": ("t_ms,u,y\n" + rows("{ms},{u},{y:.2f}") + "600,0.5,1.", "uy", (1, 2)),
    "statistics below": ("t,u,y\n" + rows("{t},{u},{y}") + "Mean,0.3,5.1\nEnd\n", "uy", (1, 2)),
    "minutes and seconds": ("Time,u,y\n" + rows("12:01.{ms:03},{u},{y}"), "uy", (1, 2)),
    "milliseconds after a colon": ("Time,u,y\n" + rows("10:12:01:{ms:03},{u},{y}"), "uy", (1, 2)),
    "milliseconds without zeros": ("Time,u,y\n" + rows("10:2:1:{ms},{u},{y}"), "uy", (1, 2)),
    "date apart": ("Date,Time,u,y\nUnit,,V,mm\n" + rows("2024-03-01,10:12:01.{ms:03},{u},{y}"), "uy", (2, 3)),
    "events": ("Event,t,u,y\n" + rows(",{t},{u},{y}").replace("\n,0.3,", "\nstep,0.3,"), "uy", (2, 3)),
    "units in the cells": ("t\tu\ty\n" + rows("{ms} ms\t{u}V\t{y}"), "uy", (1, 2)),
    "units behind named values": (rows("t={ms}ms u={u} V y={y}"), "uy", (1, 2)),
    "states by name and by number": (
        "state,t,u,y\n"
        + rows("idle,{t},{u},{y}", range(9))
        + rows("1,{t},{u},{y}", range(9, 50))
        + rows("off,{t},{u},{y}", range(50, N)),
        "uy",
        (2, 3),
    ),
    "units after in": ("in s,u in V,y in V\n" + rows("{t},{u},{y}"), "uy", (1, 2)),
    "times behind": ("u,t1,y,t2\n" + rows("{u},{t},{y},{t}"), "uy", (0, 2)),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(read, name):
    text, names, numbers = LAYOUTS[name]
    for signals in (list(names), numbers):
        assert_allclose(read(text, signals), [U, Y])
        with pytest.raises(DataError, match=r"0\.01 s.*got dt = 0\.0102 s"):
            read(text, signals, dt=0.0102)


@settings(max_examples=100)
@given(
    preamble=st.lists(
        st.sampled_from(["Logger 3", "Points,60", "Range,10,10", "", "# a, b", "12:00:00", "Scale,1,2,3"])
    ),
    below=st.lists(st.sampled_from(["s,V,mm", "Offset,0,0", "Type,REAL,REAL", "", "DATA"]), unique=True),
    footer=st.sampled_from(["", "EOF", "Max,3,10\n", "9"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    signals=st.sampled_from([("u", "y"), (1, 2)]),
    time=st.sampled_from([None, False]),
)
def test_no_header_or_footer_changes_the_samples(read, preamble, below, footer, marks, signals, time):
    text = "\n".join([*preamble, "Time,u,y", *below, rows("{t},{u},{y}") + footer])
    assert_allclose(read(text.translate(str.maketrans(",.", marks)), signals, time=time), [U, Y])


@pytest.mark.parametrize("at", [0, 1, 30, N - 2])
@pytest.mark.parametrize("row", ["9,OL,1", "9,1", "9,1,5,1", "9,1x,1", "9,#DIV/0!,1", "9,inf,1"])
def test_a_faulty_row_is_never_passed_over(read, at, row):
    lines = rows("{t},{u},{y}").split()
    lines[at] = row
    with pytest.raises(DataError, match=rf"line {at + 2}\b"):
        read("\n".join(["t,u,y", *lines, ""]), time=False)


def test_a_spoilt_first_cell_does_not_pass_for_a_setting(read):
    with pytest.warns(LPVWarning, match="line 2 reads 'about 0.0,"):
        read("t,u,y\nabout " + rows("{t},{u},{y}"))


def test_a_unit_that_changes_within_a_column(read):
    with pytest.raises(DataError, match="line 3, column 'u.*holds '-1.5mV'"):
        read("t,u,y\n" + rows("{t},{u}V,{y}").replace("-1.5V", "-1.5mV"))


def test_a_word_at_the_edge_of_a_column_that_is_not_the_time(read):
    with pytest.warns(LPVWarning, match="line 2 reads 'start,"):
        read("state,t,u,y\nstart" + rows("1,{t},{u},{y}")[1:])


def test_a_capture_that_begins_within_a_row(read):
    with pytest.warns(LPVWarning, match="line 1 lacks cells"):
        assert_allclose(read("5,0.25\n" + rows("{t},{u},{y}"), [1, 2], time=0), [U, Y])


def test_named_values_keep_their_order_after_a_partial_line(read):
    with pytest.warns(LPVWarning, match="differ in length"):
        assert_allclose(read("y:1\n" + rows("u:{u},y:{y}"), [0, 1], time=False), [U, Y])


def test_a_comma_that_may_be_the_delimiter_or_the_decimal_mark(read):
    assert_allclose(read("u y\n" + rows("{u} {y}").replace(".", ","), time=False), [U, Y])
    text = "Force\n" + rows("{u}").replace(".", ",")
    assert_allclose(read(text, ["Force"], time=False), [U])
    assert_allclose(read(text, [0], time=False, decimal=","), [U])
    assert_allclose(read(text, [0], time=False, decimal="."), [np.trunc(U)])
    with pytest.warns(LPVWarning, match="decimal=','"):
        read(text, [0], time=False)


def test_a_single_column(read):
    assert_allclose(read("u,Start,Increment,\nVolt,0,1e-2\n" + rows("{u},"), ["u"]), [U])


@pytest.mark.parametrize("header", [",0,1", "x-axis,1,2"])
def test_a_header_of_numbers_is_no_sample(read, header):
    text = header + "\n" + rows("{i},{u},{y}")
    assert_allclose(read(text, [1, 2], time=False), [U, Y])
    assert_allclose(read(text, header.split(",")[1:], time=False), [U, Y])


def test_a_first_row_that_may_be_a_header(read):
    text = "0,1\n" + rows("{u},{y}")
    assert_allclose(read(text, ["0", "1"], time=False), [U, Y])
    assert_allclose(read(text, [0, 1], time=False, header=1), [U, Y])
    assert_allclose(read(text, [0, 1], time=False, header=False), [[0, *U], [1, *Y]])
    with pytest.warns(LPVWarning, match="taken for names.*header=1 or header=False"):
        assert_allclose(read(text, [0, 1], time=False), [U, Y])
    with pytest.warns(LPVWarning, match="taken for a sample"):
        read("0,1,2\n" + rows("{i},{n},{ms}"), [1, 2], time=False)
    for header in (0, True, "1", 1000):
        with pytest.raises(DataError, match="header"):
            read(text, [0, 1], header=header)


@pytest.mark.parametrize(
    ("header", "time"),
    [("t1,u,t2,y", None), ("t1,u,t2,y", "t1"), ("x1,u,x2,y", "x2"), ("t_u,u,t_y,y", "t_u"), ("", 0)],
)
def test_each_signal_has_the_time_beside_it(read, header, time):
    text = header + "\n" + "".join(f"{i / 100},{U[i]},{(i + 3) / 100},{Y[i + 3]}\n" for i in range(N - 3))
    with pytest.raises(DataError, match=r"start 0\.03 s apart.*resample=True"):
        read(text, [1, 3], time=time)
    assert_allclose(read(text, [1, 3], time=time, resample=True), [U[3:-3], Y[3:-3]], atol=1e-9)


def test_channels_that_are_stated_to_start_apart(read):
    with pytest.raises(DataError, match=r"start 0\.02 s apart"):
        read(labview("X_Value\tu\ty", rows("\t{u}\t{y}"), x0="0.0\t0.02"))


def test_signals_of_unequal_length_are_cut_to_the_rows_that_they_share(read):
    text = (
        "t,u,y\n" + rows("{t},,{y}", range(2)) + rows("{t},{u},{y}", range(2, 50)) + rows("{t},{u},", range(50, N))
    )
    with pytest.warns(LPVWarning, match="'u' has 58, 'y' has 50.*48 samples"):
        assert_allclose(read(text), [U[2:50], Y[2:50]])


def test_an_empty_cell_within_a_signal(read):
    text = "t,u,y\n" + rows("{t},{u},{y}").replace(f"\n0.03,{U[3]},", "\n0.03,,")
    with pytest.raises(DataError, match="line 5, column 'u' has no number.*resample=True"):
        read(text)
    assert_allclose(read(text, resample=True), [U, Y], atol=1e-9)


def test_a_sample_index_shows_a_lost_sample(read):
    with pytest.raises(DataError, match="line 13.*lost"):
        read("Fs = 100 Hz\nindex,u,y\n" + rows("{n},{u},{y}", [*range(10), *range(11, N)]))
    with pytest.warns(LPVWarning, match="unchecked"):
        assert_allclose(read("index,u,y\n" + rows("{n},{u},{y}")), [U, Y])


def test_a_stated_step_may_be_rounded_and_yields_to_a_time_column(read):
    assert_allclose(read("Delta_X,0.000391\nu,y\n" + rows("{u},{y}"), dt=1 / 2560), [U, Y])
    with pytest.warns(LPVWarning, match="header states dt = 0.001 s in line 1"):
        assert_allclose(read("Sample rate,1000\nt,u,y\n" + rows("{t},{u},{y}")), [U, Y])


@pytest.mark.parametrize("jitter", [0, 0.0003])
def test_regular_losses_do_not_pass_for_rounding(read, jitter):
    times = [i / 100 + jitter * np.sin(i * i) for i in range(90) if i % 3 != 2]
    text = "t,u,y\n" + "".join(f"{t:.6f},{u},{y}\n" for t, u, y in zip(times, U, Y, strict=True))
    for dt in (0.01, 0.015):
        with pytest.raises(DataError, match="line 4.*lost"):
            read(text, dt=dt)


def test_rounding_that_looks_like_losses_warns(read):
    text = "t_ms,u,y\n" + "".join(f"{int(1.5 * i)},{U[i]},{Y[i]}\n" for i in range(N))
    with pytest.warns(LPVWarning, match="taken for rounding"):
        assert_allclose(read(text, dt=0.0015), [U, Y])


@pytest.mark.parametrize(
    ("step", "form"),
    [
        (1, "%H:%M:%S"),
        (1, "%M:%S"),
        (1, "%I:%M:%S"),
        (60, "%d.%m.%Y %H:%M"),
        (3600, "%m/%d/%y %I:%M %p"),
        (86400, "%d/%m/%Y %H:%M:%S"),
        (86400, "%a %b %d %Y %H:%M:%S"),
        (0.5, "%Y-%m-%dT%H:%M:%S.%f+01:00"),
    ],
)
def test_stamps_over_the_turn_of_the_year(read, step, form):
    text = stamped(datetime.datetime(2023, 12, 31, 23, 59, 40), step, form)
    assert_allclose(read(text, dt=step), [U, Y])
    with pytest.raises(DataError, match=f"step of {step} s"):
        read(text, dt=2 * step)


def test_hours_and_minutes_need_their_unit(read):
    text = stamped(datetime.datetime(2024, 1, 1, 23, 30), 60, "%H:%M")
    with pytest.raises(DataError, match="time_unit="):
        read(text, dt=60)
    assert_allclose(read(text, dt=60, time_unit="min"), [U, Y])


def test_a_pause_of_a_whole_day_is_seen(read):
    text = stamped(datetime.datetime(2024, 1, 1, 15), 1, "%Y-%m-%d %H:%M:%S")
    with pytest.raises(DataError, match="moves by 86401 s"):
        read(text.replace("01-01 15:00:5", "01-02 15:00:5"), dt=1)


@pytest.mark.parametrize("header", ["t,u ({}),y", "t,u [{}],y", "t,u,y\ns,{},mm", "t,u,y\nUnit,{},mm"])
def test_files_in_different_units_warn(tmp_path, header):
    paths = [tmp_path / f"{i}.csv" for i in range(3)]
    for path, unit in zip(paths, ["A", "A", "mA"], strict=True):
        path.write_text(header.format(unit) + "\n" + rows("{t},{u},{y}"))
    TimeRecords.from_files({0: paths[0], 1: paths[1]}, ["u", "y"], dt=0.01)
    for signals in (["u", "y"], [1, 2]):
        with pytest.warns(LPVWarning, match=r"different units \(A in .*0\.csv, mA in .*2\.csv\)"):
            TimeRecords.from_files({0: paths[0], 1: paths[2]}, signals, dt=0.01)
