"""Time dgtime_ocp, with its kernels compiled and its options at their defaults."""

from functools import cache

import dgtime_ocp as ocp

from .case import Case
from .outcome import Outcome
from .timing import Timing, measure

DEGREE = 3

_problem = cache(Case.problem)


def _outcome(solution: ocp.Solution) -> Outcome:
    if not solution.converged:
        raise RuntimeError("not converged")
    return Outcome(float(solution.cost), len(solution.nodes) - 1)


def uniform(case: Case, cells: int) -> Timing:
    """Time ``ocp.solve``, after one call that compiles the kernels.

    The library keeps nothing of a mesh between solves, so every repeat is on a new one.
    """

    def solve() -> Outcome:
        return _outcome(ocp.solve(_problem(case), degree=DEGREE, mesh=cells, **case.options()))

    measure(solve, repeats=1)
    return measure(solve)


def adaptive(case: Case, tolerance: float) -> Timing:
    """Time ``ocp.solve_adaptive``, after one call that compiles the kernels."""

    def solve() -> Outcome:
        return _outcome(
            ocp.solve_adaptive(
                _problem(case), tolerance=tolerance, progress=False, **case.options()
            )
        )

    first = measure(solve, repeats=1)
    return measure(solve) if first.finished else first
