"""Opening the page, whom its server answers, and saving."""

import http.client
import subprocess
import sys
from urllib.parse import urlsplit

import control as ct
import numpy as np
import pytest

import lpvctrl as lpv
from lpvctrl.command.main import main
from lpvctrl.report import handover
from lpvctrl.shaping.shaper import new_session, writer
from tests.shaping import rigs

pytest.importorskip("bokeh")

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
    "Sec-WebSocket-Protocol": "bokeh, token",
}


def opened(folder, **options):
    return lpv.shape(rigs.bench().plant, rigs.start(), output=folder, browser=False, **options)


def get(url, **headers):
    """The status and the text of an answer. The request goes to the address in `url`, whatever the headers say."""
    address = urlsplit(url)
    connection = http.client.HTTPConnection(address.netloc, timeout=60)
    try:
        connection.request("GET", address.path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()
    finally:
        connection.close()


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with opened(tmp_path_factory.mktemp("shaped")) as page:
        yield page


def test_the_page_is_on_the_loopback_address_and_names_no_other(page, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    status, text = get(page.url)
    assert page.url.startswith("http://127.0.0.1:") and status == 200
    assert "bokeh-widgets" in text and "https://" not in text


def test_other_hosts_and_origins_are_refused(page, monkeypatch):
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "*")
    own = urlsplit(page.url)
    assert get(page.url, Host=f"elsewhere.invalid:{own.port}")[0] == 403
    for origin in ("http://elsewhere.invalid", f"http://127.0.0.1:{own.port + 1}", "null"):
        assert get(page.url, Origin=origin)[0] == 403
        assert get(page.url + "ws", Origin=origin, **UPGRADE)[0] == 403
    assert (
        get(page.url + "metadata", Host=f"localhost:{own.port}", Origin=f"http://localhost:{own.port}")[0] == 200
    )


def test_nothing_is_served_without_the_key(page):
    status, text = get(f"http://{urlsplit(page.url).netloc}/")
    assert status == 404 and urlsplit(page.url).path.strip("/") not in text


def test_a_port_in_use_is_named(page, tmp_path):
    with pytest.raises(lpv.DataError, match="Cannot listen on port"):
        opened(tmp_path, port=urlsplit(page.url).port)


def test_the_controller_outlives_the_page(tmp_path):
    with opened(tmp_path) as page:
        assert f'<iframe src="{page.url}"' in page._repr_html_()
    page.close()
    assert page.result.certified and page.controller.record.certified
    np.testing.assert_allclose(page.controller.table, rigs.start().table, atol=1e-12)


def test_what_cannot_be_shaped_is_refused(tmp_path):
    plant = rigs.bench().plant
    square = rigs.measured(lambda p: ct.c2d(ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0), rigs.DT), [0], lines=30)
    free = lpv.LPVControllerParam(lpv.PulseBasis(0, dt=rigs.DT), lpv.ConstantScheduling()).controller([1], [1])
    for arguments, reason in [
        ((square,), "one input and one output"),
        ((plant.numerator,), "from_stable"),
        ((plant, free), "controller of elements"),
        ((plant, rigs.start(0)), "continuous"),
    ]:
        with pytest.raises(lpv.DataError, match=reason):
            lpv.shape(*arguments, output=tmp_path, browser=False)


def test_without_bokeh_the_command_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert main(["shape", "any.csv", "--dt", "0.001"]) == 2
    assert "pip install" in capsys.readouterr().err


def test_importing_the_package_does_not_import_bokeh():
    code = "import sys, lpvctrl.command.main; sys.exit('bokeh' in sys.modules or 'tornado' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.fixture
def saving(tmp_path, monkeypatch):
    """A session that saves into `tmp_path`, and skips the drawing of the report."""
    monkeypatch.setattr(handover, "export_report", lambda source, path, **keywords: path.write_text("report"))
    session = rigs.session(write=writer(handover.Handover(rigs.bench().plant), tmp_path))

    def save():
        session.save()
        session.finish()
        return session.state.note

    return session, save


def test_a_save_carries_the_verdict_of_its_own_controller(saving, tmp_path):
    session, save = saving
    assert save() == f"Saved in {tmp_path}."
    assert lpv.LPVController.load(tmp_path / "controller.json").record.certified
    session.edit(lambda trial: trial.draft.with_value("pi.kp", 50))
    assert not session.state.note
    with pytest.warns(lpv.LPVWarning, match="NOT certified"):
        assert "NOT certified" in save()
    assert not lpv.LPVController.load(tmp_path / "controller.json").record.certified
    assert "NOT CERTIFIED" in (tmp_path / "controller.c").read_text()


def test_the_table_of_a_curved_schedule_can_be_interpolated_linearly(saving, tmp_path):
    param = lpv.LPVControllerParam.series([lpv.PI()], lpv.PolynomialScheduling(2), dt=rigs.DT)
    curved = param.controller({"pi.kp": [0.1, 0.3, 0.1], "pi.ki": 0.1}, points=rigs.LOADS)
    write = writer(handover.Handover(rigs.bench().plant), tmp_path)
    write(new_session(rigs.bench(), curved, rigs.LIMITS, write).state.trial.result)
    table = np.loadtxt(tmp_path / "parameters.csv", delimiter=",", skiprows=1)
    assert np.interp(rigs.LOADS, table[:, 0], table[:, 2]) == pytest.approx([0.1, 0.3, 0.1], rel=1e-3)


def test_a_file_of_the_user_is_never_replaced(saving, tmp_path):
    _, save = saving
    (tmp_path / "controller.c").write_text("mine")
    assert "not written by lpvctrl" in save()
    assert (tmp_path / "controller.c").read_text() == "mine" and list(tmp_path.glob("new-*/controller.json"))
    with pytest.raises(lpv.DataError, match="not written by lpvctrl"):
        opened(tmp_path)
