"""Whatever lpvctrl gives can be printed to an output without Greek letters."""

# ruff: noqa: T201

import contextlib
import io
import locale

import pytest

import lpvctrl as lpv
from lpvctrl.analysis.words.report import Bullets, Reported
from lpvctrl.text import printable
from tests import cases


@contextlib.contextmanager
def output_in(encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with contextlib.redirect_stdout(stream):
        yield lambda: stream.buffer.getvalue().decode(encoding)


@pytest.fixture(autouse=True)
def unicode_files(monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda setlocale=True: "utf-8")


def test_every_object_and_its_attributes():
    problem, steps = cases.order(1).problem, []
    with output_in("ascii") as written:
        table = lpv.sweep({"γ₁": problem}, lpv.Synthesizer(progress=steps.append))
        result = table[0].result
        model = lpv.examples.resonance_model()
        gain = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=0.002), lpv.ConstantScheduling()).controller(
            [[0]], [[1]]
        )
        check = lpv.verify(model, gain, [0], [lpv.PerformanceChannel("S", 1)])
        for thing in (table, result, result.analysis, result.margins, result.controller, problem, check, *steps):
            print(thing, repr(thing))
            public = [getattr(thing, name) for name in vars(thing) if name[0] != "_" and name != "entries"]
            print(*public)
        assert f"gamma = {result.gamma:.4g}" in written() and "<= gamma <=" in written()
        assert "\\u" not in written() and "gamma1" in written()


class Report(Reported):
    def __init__(self):
        self.findings = ("γ ≤ 2 at 45°",)

    def _blocks(self):
        return ["γ − 1", Bullets("Why γ", self.findings), [["γ", "p"], ["1", "–"]]]


@pytest.mark.parametrize(
    ("encoding", "finding"),
    [("utf-8", "γ ≤ 2 at 45°"), ("cp1252", "gamma <= 2 at 45°"), ("cp437", "gamma ≤ 2 at 45°")],
)
def test_only_what_is_lacking_is_spelled_out_and_tables_stay_aligned(encoding, finding):
    with output_in(encoding) as written:
        report = Report()
        print(report)
        header, row = written().splitlines()[-2:]
        assert f"- {finding}" in written() and report.findings == (finding,) and len(header) == len(row)


@pytest.mark.parametrize("kind", [lpv.DataError, lpv.InfeasibleError, lpv.SolverError, lpv.LPVWarning])
def test_errors_and_warnings(kind):
    problem = kind("γ ≥ 1 in Tóth/数.csv")
    with output_in("ascii") as written:
        print(problem, [problem])
        assert written().startswith("gamma >= 1 in Toth/\\u6570.csv [")


def test_a_file_in_the_default_code_page_counts_too(monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda setlocale=True: "cp1252")
    with output_in("utf-8"):
        assert printable("γ × 2") == "gamma × 2"
