"""The page in a real browser: from the command, and from a notebook's kernel."""

import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import lpvctrl as lpv
from tests.shaping import rigs

pytest.importorskip("bokeh")
pytest.importorskip("selenium")

from tests.shaping.browser import CHROMIUM, DRIVER, Browser  # noqa: E402

pytestmark = pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs Chromium and ChromeDriver on the PATH")

ROOT = Path(__file__).parents[2]

#: The program, with Ctrl-C working even if the tests run in the background, where it is ignored.
PROGRAM = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("lpvctrl", run_name="__main__")
"""

P_NAME = "<i>$$load$$</i>"

#: Notes the verdict that is on the screen whenever new curves arrive.
WATCH = """
window.beside = []
const note = () => beside.push(view("verdict").shadow_el.querySelector("strong").innerText)
for (const name of ["curves", "steps"])
    model(name).properties.data.change.connect(note)
"""

AXES = """
return ["magnitude", "phase", "sensitivity", "nyquist", "step"].map(name => {
    const {x_range, y_range} = model(name)
    const box = view(name).el.getBoundingClientRect()
    const ends = [x_range.start, x_range.end, y_range.start, y_range.end]
    return [...ends, box.left, box.top, ...view(name).frame.bbox.args]
})
"""


@pytest.fixture
def browser():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def command(tmp_path):
    """The running program, and the address that it has printed."""
    plant = rigs.bench().plant
    files = []
    for load, response in zip(rigs.LOADS, plant.numerator.response, strict=True):
        table = np.c_[plant.omega, response.real, response.imag]
        np.savetxt(tmp_path / f"{load}.csv", table, delimiter=",", header="omega,Re,Im", comments="")
        files.append(f"{load}={tmp_path / f'{load}.csv'}")
    flags = ["--dt", "0.001", "--effort", "30", "--initial", "0.1,0.1", "--p-name", P_NAME, "--no-browser"]
    arguments = [sys.executable, "-c", PROGRAM, "shape", *files, *flags, "--output", tmp_path / "out"]
    with subprocess.Popen(
        arguments, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            url = next(found[0] for line in process.stdout if (found := re.search(r"http://\S+", line)))
            yield process, url
        finally:
            process.kill()


def table(browser, name):
    """A row of the page's table of parameters, which follows a move with the verdict."""
    row = re.search(rf"^{name}\t[^\t]*\t(.*)$", browser.text("parameters"), flags=re.M)
    return np.array(row[1].split(), dtype=float) if row else np.zeros(1)


def drag(browser, label, factor, decibels):
    frequency, level = browser.handle(label)
    browser.press_and_move(browser.pixel(frequency, level), browser.pixel(factor * frequency, level + decibels))


def test_from_files_to_a_saved_controller(browser, command, tmp_path):
    process, url = command
    browser.open(url)
    assert browser.verdict().startswith("Certified") and browser.text("figures").startswith(P_NAME)
    browser.run(WATCH)
    axes = browser.run(AXES)

    # A notch goes on the resonances, and follows a drag while the mouse is still down.
    browser.click("add Notch")
    browser.until(lambda: table(browser, "notch.frequency").any())
    placed = table(browser, "notch.frequency")
    assert placed == pytest.approx(rigs.MODES, rel=0.02)
    drag(browser, "notch", 2, -10)
    browser.until(lambda: table(browser, "notch.frequency") == pytest.approx(2 * placed, rel=0.05))
    browser.until(lambda: table(browser, "notch.depth") == pytest.approx(0.1 * 10**-0.5, rel=0.1))
    browser.release()
    browser.verdict()

    # With the notch off the resonances, a high gain is unstable, and the steps are gone.
    drag(browser, "gain", 100, 0)
    browser.release()
    browser.until(lambda: "unstable at p = 1; p = 2; p = 4" in browser.text("verdict"))
    assert browser.run("return model('steps').data.output.every(row => row.every(isNaN))")
    assert "unstable" in browser.run("return model('missing').text")
    browser.click("undo")
    browser.until(lambda: table(browser, "pi.kp") == pytest.approx(0.1))
    browser.click("undo")
    browser.until(lambda: table(browser, "notch.frequency") == pytest.approx(placed))

    # A slider at one point changes that point alone, and a word in a field changes nothing.
    browser.click("node", "button:nth-of-type(4)")
    browser.until(lambda: "this point alone" in browser.text("hint"))
    browser.slide("slide pi.kp", 20)
    browser.until(lambda: table(browser, "pi.kp")[2] > 0.15)
    assert table(browser, "pi.kp")[:2] == pytest.approx(0.1)
    browser.type("type pi.ki", "<b>x")
    browser.until(lambda: "got '<b>x'" in browser.text("note"))
    assert browser.run(AXES) == axes

    # Tuning leaves what is held.
    for name in ("frequency", "depth", "width"):
        browser.click(f"hold notch.{name}", "input")
    browser.click("tune")
    browser.until(lambda: not re.search("…|<b>|^$", browser.text("note")))
    assert browser.text("note").startswith("Tuned")
    browser.until(lambda: table(browser, "pi.ki").min() > 0.2)
    assert browser.verdict().startswith("Certified")
    assert table(browser, "notch.frequency") == pytest.approx(placed)

    browser.click("save")
    browser.until(lambda: browser.text("note").startswith("Saved"))
    saved = lpv.LPVController.load(tmp_path / "out" / "controller.json")
    assert rigs.values(saved, "pi.kp") == pytest.approx(table(browser, "pi.kp"), rel=1e-3)
    assert saved.record.certified and all(rigs.peak(saved, load) < 2 for load in rigs.LOADS)
    assert {"report.html", "parameters.csv", "controller.c"} < {file.name for file in (tmp_path / "out").iterdir()}

    assert set(browser.run("return beside")) == {"Checking…"}
    fetched = browser.run("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert {urlsplit(each).netloc for each in fetched} == {urlsplit(url).netloc}
    assert browser.errors() == []
    if sys.platform != "win32":
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0 and process.stderr.read() == ""


def test_a_notebook_shows_the_page_and_reads_its_controller(browser, tmp_path):
    manager = pytest.importorskip("jupyter_client.manager")
    kernel, client = manager.start_new_kernel(startup_timeout=120, cwd=ROOT)

    def cell(code):
        shown = {}
        reply = client.execute_interactive(
            code, timeout=120, output_hook=lambda message: shown.update(message["content"].get("data", {}))
        )
        assert reply["content"]["status"] == "ok", reply["content"]
        return shown

    try:
        cell("import lpvctrl as lpv; from tests.shaping import rigs")
        shown = cell(f"page = lpv.shape(rigs.bench().plant, rigs.start(), output={str(tmp_path)!r}); page")
        # The notebook has another origin than the page in it.
        (tmp_path / "notebook.html").write_text(shown["text/html"])
        browser.driver.get((tmp_path / "notebook.html").as_uri())
        browser.driver.switch_to.frame(0)
        browser.await_page()
        browser.type("type pi.ki", "12.5")
        browser.until(lambda: table(browser, "pi.ki") == pytest.approx(12.5))
        assert cell("page.controller.parameters(2)['pi.ki']")["text/plain"] == "12.5"
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
