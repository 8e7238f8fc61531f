import numpy as np
import pytest

import lpvctrl as lpv
from tests.controller.zoo import DT, LeadBasis, assert_close, by_definition, response, signals, zoo

OMEGA = np.geomspace(0.3, 300, 15)
CONTROLLERS = {f"{name}-{dt}": controller for dt in (0, DT) for name, controller in zoo(dt).items()}


@pytest.mark.parametrize("name", CONTROLLERS)
def test_closing_the_lfr_gives_the_frozen_controller(name):
    controller = CONTROLLERS[name]
    lfr, p = controller.lfr(), np.linspace(0.35, 1.2, len(controller.p_range))
    closed = lfr.system.feedback(np.pad(lfr.delta(p), (0, 1)), sign=1)[lfr.size, lfr.size]
    expected = controller.frozen(p)
    assert_close(response(closed, OMEGA), response(expected, OMEGA))
    for matrix in "ABCD":
        np.testing.assert_allclose(getattr(lfr.frozen(p), matrix), getattr(expected, matrix), atol=1e-10)


@pytest.mark.parametrize("name", zoo())
def test_the_lfr_follows_the_definition_while_p_varies(name):
    controller = CONTROLLERS[f"{name}-{DT}"]
    lfr, (e, p) = controller.lfr(), signals(controller, 40)
    system, n = lfr.system, lfr.size
    x, u = np.zeros(system.nstates), []
    for error, point in zip(e, p, strict=True):
        delta = lfr.delta(point)
        w = np.linalg.solve(
            np.eye(n) - delta @ system.D[:n, :n], delta @ (system.C[:n] @ x + system.D[:n, n] * error)
        )
        u.append(system.C[n] @ x + system.D[n] @ np.append(w, error))
        x = system.A @ x + system.B @ np.append(w, error)
    assert_close(u, by_definition(controller, e, p))


def test_a_denominator_without_a_direct_term_at_zero():
    param = lpv.LPVControllerParam(LeadBasis(), lpv.AffineScheduling())
    controller = param.controller([[1, 2, 3], [1, 0, 1]], [[1, 0, 2.5], [0, 1, 0]], p_range=(2, 3))
    lfr = controller.lfr()
    assert lfr.functions == (1, 0, 1)
    assert_close(response(lfr.frozen(2.5), OMEGA), response(controller.frozen(2.5), OMEGA))
    for source in (lfr, controller):
        with pytest.raises(lpv.DataError, match="not causal"):
            source.frozen(0)
