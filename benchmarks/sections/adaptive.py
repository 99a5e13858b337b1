"""The time to reach a cost error of 1e-8 on problems that are not smooth."""

from collections.abc import Iterator
from functools import partial

from .. import ours
from ..case import Case
from ..peers import maptor_adaptive
from ..problems import NON_SMOOTH
from ..report import US, entry, speed_up, table
from ..rivals import IPOPT
from ..timing import Timing, fastest, measure_capped

TOLERANCE = 1e-8
CAP = 10
MESHES = [10 * 2**k for k in range(14)]
MAPTOR_TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)


def _uniform(case: Case) -> Timing:
    """Time collocation on the first mesh of a doubling sequence that is accurate enough."""
    for cells in MESHES:
        # The adaptive barrier ends at a smaller parameter, and so nearer the optimal cost.
        timing = IPOPT.timed(case, cells, CAP, repeats=1, barrier="adaptive")
        timing = timing.checked(case.error, TOLERANCE)
        if timing.finished and timing.seconds < 1:
            return fastest([timing, IPOPT.tuned(case, cells, CAP, TOLERANCE)])
        if timing.finished or timing.capped:
            break
    return timing


def _maptor(case: Case) -> Timing:
    """Time MAPTOR at the loosest of its tolerances that is accurate enough."""
    for tolerance in MAPTOR_TOLERANCES:
        timing = measure_capped(partial(maptor_adaptive.solve, case, tolerance), CAP)
        timing = timing.checked(case.error, TOLERANCE)
        if timing.finished or timing.capped:
            break
    return timing


def _describe(case: Case, timing: Timing) -> str:
    if timing.failure or timing.outcome is None:
        return entry(timing)
    error = case.error(timing.outcome.cost)
    return f"{entry(timing)} ({timing.outcome.cells:,} cells, error {error:.0e})"


def run() -> Iterator[str]:
    yield f"## Time to a relative cost error of {TOLERANCE:g}"
    yield (
        "We call `solve_adaptive` and count all of it. The peers are told the optimal cost: "
        "uniform collocation (4 Radau stages, CasADi with IPOPT) doubles its mesh and MAPTOR "
        "tightens its tolerance until the error is small enough, and only that last run counts. "
        "The switch of `minimum_time` is at a node of their first mesh."
    )
    results = {
        name: (
            ours.adaptive(case, TOLERANCE).checked(case.error, TOLERANCE),
            _uniform(case),
            _maptor(case),
        )
        for name, case in NON_SMOOTH.items()
    }
    rows = [[name, *(_describe(NON_SMOOTH[name], t) for t in row)] for name, row in results.items()]
    means = [speed_up([(row[0], row[i]) for row in results.values()], target=10) for i in (1, 2)]
    rows.append(["our speed-up, geometric mean", "", *means])
    yield table(["problem", US, "uniform collocation", "MAPTOR"], rows)
