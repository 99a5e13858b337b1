"""Time dgtime_ocp, with its kernels compiled and its options at their defaults."""

import itertools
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
    """Time ``ocp.solve`` on a new mesh.

    A solve on one cell fewer compiles the kernels. Each repeat has one cell more than the last,
    so that it cannot use anything kept from another's mesh.
    """
    sizes = itertools.count(cells - 1)

    def solve() -> Outcome:
        return _outcome(
            ocp.solve(_problem(case), degree=DEGREE, mesh=next(sizes), **case.options())
        )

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
