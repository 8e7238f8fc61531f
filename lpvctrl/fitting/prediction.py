"""How well a model predicts a record in which p moves, one sample ahead.

A simulation from u alone would run away for an unstable or integrating plant, and in closed loop it would take
the controller's answer to the noise for the plant. The errors of a predictor have neither fault, provided that it
also predicts the noise: this is the direct prediction-error method. So each model gets the noise model that suits
it best:

1. A Kalman filter, for white noise at the sensors and a white load at the inputs. Several sizes of load are tried.
2. An autoregression, which takes out the colour that is left in the filter's errors.

The errors are linear in u, y and the first state. So the filter runs on a row of signals side by side, and least
squares then finds the first state and the offsets of u and y.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import RegularGridInterpolator

from lpvctrl.common import lti
from lpvctrl.common.checks import TINY, Real
from lpvctrl.fitting.output_states import box_axes, box_points
from lpvctrl.fitting.record import MovingRecord

#: The sizes of load that are tried, against that of u, for a sensor noise as large as a typical step of y.
_LOADS = np.geomspace(1e-3, 1e3, 7)

#: The order of the autoregression.
_LAGS = 12

#: The model is computed at about this many operating points for each variable, and interpolated between them.
_NODES = 64

#: The matrices of this many samples are held in memory at once.
_CHUNK = 1000

#: The columns in a row of signals: y alone, u alone, and those whose factors are unknown.
_Y = 0
_U = 1
_UNKNOWN = slice(2, None)


@final
@dataclass(frozen=True, eq=False)
class Prediction:
    """A model's prediction of a record. Both arrays have one row a sample and one column an output.

    Attributes
    ----------
    error : ndarray
        The measured output less its prediction.
    response : ndarray
        The part of the prediction that comes from u. If the model's gain is off by 1 %, a hundredth of this
        appears in the error.
    """

    error: Real
    response: Real

    @property
    def cost(self) -> float:
        """The negative log-likelihood, up to constants, if each output has a noise level of its own."""
        return float(np.log(np.mean(self.error**2, axis=0) + TINY).sum())


def predict(model: Callable[[Real], lti.Matrices], record: MovingRecord) -> Prediction:
    """The best prediction by a `model`, which gives the matrices at a point, at the record's sample time."""
    errors = _kalman_errors(model, record)
    return min(map(_whitened, errors), key=lambda prediction: prediction.cost)


def _kalman_errors(model: Callable[[Real], lti.Matrices], record: MovingRecord) -> Real:
    """The filter's errors for each of the `_LOADS`, shape ``(loads, samples, n_y, columns)``."""
    states = len(model(record.p[0]).a)
    u, y = _signal_rows(record, states)
    steps = np.diff(record.y).std(axis=1)
    sensor_noise = np.diag(steps**2)
    load = _LOADS[:, None, None] ** 2 * np.diag(record.u.var(axis=1))

    # Each of the last columns starts from one state, and has no signals.
    x = np.zeros((len(_LOADS), states, u.shape[2]))
    x[:, :, -states:] = np.eye(states)
    covariance = np.zeros((len(_LOADS), states, states))
    errors = np.empty((len(_LOADS), *y.shape))
    for k, (a, b, c, d) in enumerate(_along(model, record.p)):
        errors[:, k] = y[k] - c @ x - d @ u[k]
        seen = c @ covariance
        gain = a @ np.linalg.solve(seen @ c.T + sensor_noise, seen).swapaxes(1, 2)
        x = a @ x + b @ u[k] + gain @ errors[:, k]
        # Joseph's form keeps the covariance positive in spite of rounding.
        closed = a - gain @ c
        covariance = closed @ covariance @ closed.swapaxes(1, 2)
        covariance += gain @ sensor_noise @ gain.swapaxes(1, 2) + b @ load @ b.T
    return errors


def _signal_rows(record: MovingRecord, states: int) -> tuple[Real, Real]:
    """The inputs and outputs of the filter, shapes ``(samples, n_u, columns)`` and ``(samples, n_y, columns)``.

    The columns are y alone, u alone, an offset of each signal by 1, p and p², and an empty one for each state.
    """
    inputs = len(record.u)
    signals = np.vstack([record.u, record.y]).T
    signals = signals - signals.mean(axis=0)
    samples, count = signals.shape
    is_input = np.arange(count) < inputs
    centred = record.p - record.p.mean(axis=0)
    shapes = np.column_stack([np.ones(samples), centred, centred**2])
    offsets = np.kron(shapes[:, None], np.eye(count))
    rows = np.dstack([signals * ~is_input, signals * is_input, offsets, np.zeros((samples, count, states))])
    return rows[:, :inputs], rows[:, inputs:]


def _along(model: Callable[[Real], lti.Matrices], p: Real) -> Iterator[tuple[Real, ...]]:
    """A, B, C and D at each row of `p`."""
    span = np.column_stack([p.min(axis=0), p.max(axis=0)])
    count = _NODES * len(span) ** 2
    axes = box_axes(span, count)
    systems = [model(point) for point in box_points(span, count)]
    tables = []
    for name in "abcd":
        values = np.array([getattr(system, name) for system in systems])
        tables.append(RegularGridInterpolator(axes, values.reshape(*map(len, axes), *values.shape[1:])))
    for start in range(0, len(p), _CHUNK):
        yield from zip(*(table(p[start : start + _CHUNK]) for table in tables), strict=True)


def _whitened(errors: Real) -> Prediction:
    """The prediction from one filter's `errors`, after an autoregression on each output."""
    coloured = _without_unknowns(errors).error
    white = np.empty(errors[_LAGS:].shape)
    for output in range(errors.shape[1]):
        history = sliding_window_view(coloured[:, output], _LAGS + 1)
        factors = np.linalg.lstsq(history[:, :-1], history[:, -1])[0]
        white[:, output] = sliding_window_view(errors[:, output], _LAGS + 1, axis=0) @ np.append(-factors, 1)
    return _without_unknowns(white)


def _without_unknowns(errors: Real) -> Prediction:
    """What is left of `errors` after the best choice of the offsets and the first state."""
    units = (errors[..., _Y] + errors[..., _U]).std(axis=0) + TINY
    flat = (errors / units[:, None]).reshape(-1, errors.shape[2])
    known = flat[:, [_Y, _U]]
    unknown = flat[:, _UNKNOWN] / (np.linalg.norm(flat[:, _UNKNOWN], axis=0) + TINY)
    left = known - unknown @ np.linalg.lstsq(unknown, known)[0]
    of_y, of_u = left.T.reshape(2, *errors.shape[:2]) * units
    return Prediction(of_y + of_u, -of_u)
