"""Coprime factors from the spectra of closed-loop experiments.

The responses of y and u to the injected signal are stable, but they share the controller's poles (injection
at the plant input) or its zeros and delay (at the reference). Factors that are scaled to N_G N_K + D_G D_K = I
instead are free of what they share, wherever the signal was injected.
"""

import numpy as np

from lpvctrl.common.checks import Complex, Real
from lpvctrl.data.coprime.any_controller import Factors
from lpvctrl.data.coprime.from_response import Pilot
from lpvctrl.data.experiments.records import INPUT, OUTPUT
from lpvctrl.data.experiments.regression import Spectra
from lpvctrl.data.responses.arrays import WithStd
from lpvctrl.errors import DataError

#: u is nothing but −K y if the two differ by less than this share.
_ONLY_FEEDBACK = 0.02


def estimate_factors(omega: Real, spectra: Spectra, controller: Factors) -> tuple[WithStd, WithStd]:
    """N_G and D_G, each with its std, from the spectra of (injected, u, y) and a stabilising controller."""
    _, u, y = spectra.signals
    n_k, d_k = (
        np.moveaxis(each.reshape(-1, y.shape[1], len(omega)), -1, 0)
        for each in Pilot(controller, omega, open_loop(spectra))(omega)
    )
    drive = u @ spectra.instrument
    fed_back = n_k @ np.linalg.solve(d_k, y @ spectra.instrument)
    injected = np.linalg.norm(drive + fed_back, axis=2)
    both = np.linalg.norm(drive, axis=2) + np.linalg.norm(fed_back, axis=2)
    if (np.median(injected / both, axis=0) < _ONLY_FEEDBACK).any():
        raise misses_injection(spectra.where)
    return spectra.left_factors(n_k, d_k)


def open_loop(spectra: Spectra) -> Complex:
    """The plant's response from u to y, 1-D for a single loop."""
    response = spectra.ratio(OUTPUT, INPUT)[0]
    return response[0, 0] if response.shape[:2] == (1, 1) else response


def misses_injection(where: str) -> DataError:
    """The error for records in which u lacks the injected signal."""
    return DataError(
        f"At {where}, u is just −K y, so the records show the controller and not the plant. "
        "u must be the whole plant input: add the injected signal to the controller's output."
    )
