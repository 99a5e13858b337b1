"""Time dgtime_ocp, with its kernels compiled and its options at their defaults."""

from collections.abc import Callable
from functools import cache
from typing import Any

import dgtime_ocp as ocp

from .case import Case
from .outcome import Outcome
from .timing import Timing, measure

DEGREE = 3

_problem = cache(Case.problem)


def _timed(solver: Callable[..., ocp.Solution], case: Case, **options: Any) -> Timing:
    """Time a solver, after one call that compiles the kernels.

    The library keeps nothing of a mesh between solves, so every repeat is on a new one.
    """

    def solve() -> Outcome:
        solution = solver(_problem(case), **options, **case.options())
        return Outcome(float(solution.cost), len(solution.nodes) - 1)

    first = measure(solve, repeats=1)
    return measure(solve) if first.finished else first


def uniform(case: Case, cells: int) -> Timing:
    return _timed(ocp.solve, case, degree=DEGREE, mesh=cells)


def adaptive(case: Case, tolerance: float) -> Timing:
    return _timed(ocp.solve_adaptive, case, tolerance=tolerance, progress=False)
