"""From the data arguments to a plant, and from the library's remedies to flags."""

import ast
import re
import shlex
from pathlib import Path

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import lpvctrl as lpv
from lpvctrl.command import main as program
from lpvctrl.command.data import read_plant
from lpvctrl.command.remedies import _ADVICE, _NAMES, in_flags
from lpvctrl.command.script import Script
from lpvctrl.plot.matrices import plant_of

DT = 0.01
OMEGA = np.geomspace(0.05, 300, 80)
z = ct.tf([1, 0], [1], DT)
LAG, INTEGRATING, UNSTABLE = 0.1 / (z - 0.9), 0.1 / (z - 1), 0.1 / (z - 1.02)
PI = 3 + 20 * DT * z / (z - 1)

#: An argument, a constructor, a class or a call.
PYTHON = re.compile(r"(?<![-\w])[a-z_]+=|from_[a-z]|\b[A-Z][a-z]+[A-Z]|\w\((?!s\))")


def response(system, omega=OMEGA):
    return system(np.exp(1j * omega * DT) if system.dt else 1j * omega)


def write_response(name, system, header="Frequency (Hz),Gain (dB),Phase (deg)"):
    values = response(system)
    table = np.c_[OMEGA / (2 * np.pi), 20 * np.log10(abs(values)), np.angle(values, deg=True)]
    np.savetxt(name, table, delimiter=",", header=header, comments="")


def write_record(name, **signals):
    table = np.column_stack([DT * np.arange(len(signals["u"])), *signals.values()])
    np.savetxt(name, table, delimiter=",", header=",".join(["t", *signals]), comments="")


def through(system, signal):
    return ct.forced_response(system, U=signal).outputs


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        systems = {"lag": LAG, "twice": 2 * LAG, "run=2": LAG, "integrating": INTEGRATING, "unstable": UNSTABLE}
        systems |= {"closed": ct.feedback(UNSTABLE * PI), "pi": PI, "analog": ct.tf(10, [1, 10])}
        for name, system in systems.items():
            write_response(f"{name}.csv", system)
        write_response("bare.csv", LAG, header="")
        write_response("vague.csv", LAG, header="f,my gain,phase")
        lpv.FrozenFRF.from_systems([LAG, 2 * LAG], [3, 5], OMEGA).save("set.npz")
        param = lpv.LPVControllerParam.series([lpv.PI(3, 20)], lpv.ConstantScheduling(), dt=DT)
        param.controller().save("ran.json")
        u = lpv.prbs(8, periods=4)
        write_record("prbs.csv", u=u, y=through(LAG, u))
        write_record(
            "loop.csv", r=u, u=through(ct.feedback(PI, UNSTABLE), u), y=through(ct.feedback(UNSTABLE * PI), u)
        )
        step = np.repeat([0.0, 1.0], [30, 170])
        noise = 1e-5 * np.random.default_rng(0).normal(size=200)
        write_record("step.csv", u=step, y=lfilter([0, 0.1], [1, -0.9], step) + noise)
    return folder


@pytest.fixture(autouse=True)
def in_the_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def read(line):
    script = Script()
    return read_plant(program.parse(["tune", "--dt", str(DT), *shlex.split(line)])[1], script), script


@pytest.mark.parametrize(
    ("line", "points", "systems"),
    [
        ("lag.csv", [[0]], [LAG]),
        ("run=2.csv", [[0]], [LAG]),
        ("lag.csv twice.csv", [[0], [0]], [LAG, 2 * LAG]),
        ("-1.5=lag.csv --band 1 10Hz -.5e1=twice.csv", [[-1.5], [-5]], [LAG, 2 * LAG]),
        ("-1,20=lag.csv 2,-3=twice.csv", [[-1, 20], [2, -3]], [LAG, 2 * LAG]),
        ("1=lag.csv 1=twice.csv --average", [[1]], [1.5 * LAG]),
        ("set.npz", [[3], [5]], [LAG, 2 * LAG]),
        ("7=set.npz 8=set.npz --run 7=1 --run 8=0", [[7], [8]], [2 * LAG, LAG]),
        ("bare.csv --columns Hz,dB,deg", [[0]], [LAG]),
        ("analog.csv --analog --band 0 10", [[0]], [ct.c2d(ct.tf(10, [1, 10]), DT)]),
        ("integrating.csv --integrators 1", [[0]], [INTEGRATING]),
        ("unstable.csv --controller 3", [[0]], [UNSTABLE]),
        ("closed.csv --measured T --controller 3,20", [[0]], [UNSTABLE]),
        ("closed.csv --measured T --controller ran.json", [[0]], [UNSTABLE]),
        ("closed.csv --measured T --controller pi.csv --controller-integrators 1", [[0]], [UNSTABLE]),
        (
            "1=closed.csv 2=closed.csv --measured T --controller 1=3,20 --controller 2=6,40",
            [[1], [2]],
            [UNSTABLE, UNSTABLE / 2],
        ),
        ("prbs.csv --u u --y y --period 255", [[0]], [LAG]),
        ("2=prbs.csv 2=prbs.csv --u 1 --y 2 --period 255 --average --resample 1=hold", [[2]], [LAG]),
        ("step.csv --u u --y y --transient --band 0 50", [[0]], [LAG]),
        ("loop.csv --injected r --u u --y y --period 255", [[0]], [UNSTABLE]),
        ("loop.csv --injected r --u u --y y --period 255 --controller 3,20", [[0]], [UNSTABLE]),
        ("loop.csv --u r --y y --period 255 --measured T --controller 3,20", [[0]], [UNSTABLE]),
    ],
)
def test_the_plant_is_the_true_one_and_the_python_repeats_it(line, points, systems):
    plant, script = read(line)
    assert plant.points.tolist() == points and plant.dt == DT
    true = np.array([response(system, plant.omega) for system in systems])
    assert plant_of(plant, "bode").response == pytest.approx(true, rel=0.01)
    again = {}
    exec(str(script), again)
    assert again["plant"].numerator.response == pytest.approx(plant.numerator.response)


def test_a_matrix_with_a_file_for_each_entry():
    plant, _ = read("lag.csv twice.csv --matrix 1 2")
    assert plant.numerator.response[0, 0] == pytest.approx(np.array([response(LAG), response(2 * LAG)]))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1=missing.csv", "missing.csv: No such file"),
        ("light=lag.csv", "neither a file nor P=FILE"),
        ("1=lag.csv twice.csv", "twice.csv has no operating point"),
        ("0,5=lag.csv 1=twice.csv", "write fractions with a dot"),
        ("prbs.csv", "input with --u, and its output with --y"),
        ("prbs.csv --u u", "both --u and --y"),
        ("step.csv --u u --y y", "Pass --transient if it starts at rest, or --period if"),
        ("prbs.csv --u u --y y --dt 0.02", "or --resample linear"),
        ("lag.csv --dt 0.1", "pass --analog. For one through the sampled loop, pass --band 0 31.4"),
        ("lag.csv --columns Hz,dB,degrees", "lag.csv: --columns holds 'degrees'"),
        ("bare.csv --columns Hz,dB", "bare.csv: --columns is"),
        ("7=set.npz", "--run P=0 for each point"),
        ("lag.csv --integrators 1,1", "--integrators must be one number"),
        ("lag.csv --controller pi.csv", "as in --controller-integrators 1."),
        ("lag.csv --controller 3,20 --controller-integrators 1", "--controller-integrators describes"),
        ("step.csv --u u --y y --transient --segment 9", "Give --period for a periodic"),
        (
            "lag.csv --effort 5 --confidence 0.9",
            "--confidence needs the data's std, and it has none. Add a column",
        ),
        ("lag.csv --effort 5 --initial 100,100", "leave --initial out"),
        ("lag.csv --period 255", "--period is for time records"),
        ("closed.csv --measured T", "needs the --controller"),
        ("lag.csv --controller 1,2,3", "KP,KI,KD,FILTER"),
        ("1=lag.csv 2=lag.csv --controller 1=3", "once for each P"),
        ("lag.csv --dt nan", "--dt: expected a number"),
        ("lag.csv", "needs more than 1, so try 5"),
        ("lag.csv --effort 5 --peak 0.5", "--peak is the limit"),
        ("lag.csv --effort 5 --rate 1", "--rate needs data at two or more"),
        ("lag.csv --effort 5 --limits 1 -1", "LOW below HIGH"),
        ("lag.csv --effort 5 --p-name a --p-name b", "--p-name once for each"),
        ("lag.csv --effort 5 --name */x", "not a C identifier"),
        ("lag.csv --effort 5 --output lag.csv/results", "lag.csv is not a folder"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(line, words, capsys, folder):
    try:
        status = program.main(["tune", "--dt", str(DT), *shlex.split(line)])
    except SystemExit as stop:
        status = stop.code
    messages = [each for each in capsys.readouterr().err.splitlines() if each.startswith("lpvctrl")]
    assert status == 2 and len(messages) == 1 and words in messages[0]
    assert not PYTHON.search(re.sub(r'"[^"]*"|light=', "", messages[0]))
    assert not (folder / "lpvctrl-tuned").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("integrating.csv", "use --integrators or --controller."),
        ("unstable.csv", "is stable, pass --no-check."),
        ("unstable.csv --controller 0.01", "given to --controller does not"),
        ("bare.csv --columns Hz,dB,rad", "column 'deg' in --columns."),
    ],
)
def test_warnings_about_the_data_name_flags(line, words):
    with pytest.warns(lpv.LPVWarning) as caught:
        read(line)
    text = " ".join(in_flags(str(each.message)) for each in caught)
    assert words in text and not PYTHON.search(text)


@pytest.mark.parametrize("name", ["bare.csv", "vague.csv"])
def test_the_suggested_columns_can_be_pasted(name):
    with pytest.raises(lpv.DataError) as caught:
        read(name)
    example = re.search(r"for example (--columns .*?)( or |\. )", in_flags(str(caught.value)))[1]
    assert read(f"{name} {example}")[0].numerator.response[0] == pytest.approx(response(LAG))


def test_a_path_is_not_taken_for_an_argument():
    assert in_flags("run=2.csv, a/dt=1: pass run=2.") == "run=2.csv, a/dt=1: pass --run 2."
    paths = "Two files differ. They are discretize.csv and verify_rate/dt=0.csv, at dt=0.5."
    assert in_flags(paths) == paths.replace("dt=0.5", "--dt 0.5")


def test_advice_without_a_flag_is_left_out_but_never_the_cause():
    assert in_flags("It rings. Add PerformanceChannel('SG', 1). Or wait.") == "It rings. Or wait."
    assert in_flags("verify_rate found nothing.") == "verify_rate found nothing."


def test_every_name_that_is_looked_for_is_still_in_the_library():
    files = [file for file in Path(lpv.__file__).parent.rglob("*.py") if file.parent.name != "command"]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    # The name of a table's form is filled in when the message is made.
    assert [name for name in (*_ADVICE, *_NAMES) if name not in source] in ([], ["form='parameters'"])


def test_no_remedy_of_the_readers_or_the_estimates_is_left_in_python():
    package = Path(lpv.__file__).parent
    flags = set(vars(program.parse(["tune", "a", "--dt", "1"])[1])) | {"all_entries", "no_time", "no_header"}
    for file in (*package.glob("readers/**/*.py"), *package.glob("data/experiments/*.py")):
        for call in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") in ("DataError", "warn", "Unclear"):
                parts = getattr(call.args[0], "values", [call.args[0]])
                message = in_flags(
                    "".join(part.value if isinstance(part, ast.Constant) else "7" for part in parts)
                )
                assert not re.search(r"(?<![-\w])[a-z_]+=|from_[a-z]|--[a-z-]+ ?[({]", message), message
                named = {flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", message)}
                assert named <= flags | {"no_average"}, message
