"""The table that sets us beside the peers on one uniform mesh."""

from collections.abc import Mapping

from . import ours
from .case import Case
from .report import US, entry, speed_up, table
from .rivals import FATROP, IPOPT, TUNING_CELLS, Rival, allowed_error
from .timing import Timing, fastest

METHOD = (
    f"DG({ours.DEGREE}) beside Radau collocation with {ours.DEGREE + 1} stages. Times are for all "
    "that a solve on a new mesh needs, with our kernels compiled. IPOPT and fatrop run through "
    f"CasADi, with the fastest of their settings (found on {TUNING_CELLS} cells for finer ones). "
    "The last column is the largest relative error "
    "of any solver's cost; a solver that misses the reference counts as failed."
)


def compare(
    cases: Mapping[str, Case], cells: int, caps: Mapping[Rival, float], target: float
) -> str:
    """Return a table of times. ``caps`` names the peers, and ``target`` is against IPOPT."""
    results: list[dict[str, Timing]] = []
    rows = []
    for name, case in cases.items():
        allowed = allowed_error(case, cells)
        result = {US: ours.uniform(case, cells).checked(case.error, allowed)}
        for rival, cap in caps.items():
            if cells <= TUNING_CELLS:
                timing = rival.tuned(case, cells, cap, allowed)
            else:
                timing = rival.settled(case, cells, cap).checked(case.error, allowed)
            result[rival.name] = timing
            if rival is FATROP:
                # Unrolling the map may lose in total, but it gives the faster solve.
                unrolled = rival.timed(case, cells, cap, expand=True).checked(case.error, allowed)
                result["fatrop, solve alone"] = fastest(t.solve_alone() for t in (timing, unrolled))
        errors = [case.error(t.outcome.cost) for t in result.values() if t.outcome]
        rows.append([name, *map(entry, result.values()), f"{max(errors):.0e}" if errors else ""])
        results.append(result)

    peers = list(results[0])[1:]
    means = [
        speed_up([(r[US], r[peer]) for r in results], target if peer == IPOPT.name else None)
        for peer in peers
    ]
    rows.append(["our speed-up, geometric mean", "", *means, ""])
    return table([f"{cells:,} cells", US, *peers, "cost error"], rows)
