"""ECOS as a PICOS solver that lets Ctrl-C through."""

import ctypes
import signal
import sys
from typing import final

import picos
from picos.solvers.solver_ecos import ECOSSolver

#: The exit flag of ECOS after Ctrl-C.
_INTERRUPTED = -4


@final
class InterruptibleEcosSolver(ECOSSolver):
    """ECOS takes over the signal while it runs, and stops as if it had failed. This hands the signal on."""

    def _solve(self) -> picos.Solution:
        while True:
            solution = super()._solve()
            if solution.info["ecos_sol"]["info"]["exitFlag"] != _INTERRUPTED and not _saw_interrupt():
                return solution
            signal.raise_signal(signal.SIGINT)  # If the program's handler returns, the solve starts again.


def _saw_interrupt() -> bool:
    """ECOS's own record of the last solve, where its library exports that.

    Near the optimum the exit flag does not tell: an interrupted solve then counts as an inaccurate one.
    """
    try:
        return bool(ctypes.CDLL(sys.modules["_ecos"].__file__).check_ctrlc())
    except (AttributeError, KeyError, OSError):
        return False
