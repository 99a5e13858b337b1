"""Draw the error of the cost against the time of the solve."""

import math
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from .. import ours
from ..case import Case
from ..problems import CASES
from ..report import US, entry, table
from ..rivals import FATROP, IPOPT, YAPSS
from ..timing import Timing

PATH = Path("docs", "images", "error_against_time.png")
NAMES = ("hager_hou_rao", "rayleigh", "bryson_denham", "catalyst_mixing")
CELLS = (4, 8, 20, 50, 200)
TOLERANCES = (1e-4, 1e-6, 1e-8)
CAP = 2


def _curves(case: Case) -> dict[str, list[Timing]]:
    return {
        US: [ours.uniform(case, cells) for cells in CELLS],
        f"{US}, adaptive": [ours.adaptive(case, tolerance) for tolerance in TOLERANCES],
    } | {
        rival.name: [rival.settled(case, cells, CAP) for cells in CELLS]
        for rival in (IPOPT, FATROP, YAPSS)
    }


def run() -> Iterator[str]:
    yield "## Error against time"
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    rows = []
    for name, axes in zip(NAMES, figure.subplots(2, 2).flat, strict=True):
        case = CASES[name]
        for (solver, timings), marker in zip(_curves(case).items(), "o*s^v", strict=True):
            errors = [case.error(t.outcome.cost) if t.outcome else math.nan for t in timings]
            shown = [max(error, case.rtol) for error in errors]
            axes.loglog([t.seconds for t in timings], shown, marker=marker, label=solver)
            points = [
                f"{entry(t)}: {error:.0e}" if t.outcome else entry(t)
                for t, error in zip(timings, errors, strict=True)
            ]
            rows.append([name, solver, "; ".join(points)])
        axes.axhline(case.rtol, color="grey", linestyle=":", label="accuracy of the reference")
        axes.set(title=name, xlabel="time with set-up (s)", ylabel="relative error of the cost")
        axes.grid(alpha=0.3)
        axes.set_xlim(3e-3, 1.5)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    path = Path(__file__).parents[2] / PATH
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
    yield (
        f"Drawn in `{PATH}`: DG(3) and 4 Radau stages on {', '.join(map(str, CELLS))} cells, and "
        f"`solve_adaptive` at tolerances {', '.join(f'{t:.0e}' for t in TOLERANCES)}."
    )
    yield table(["problem", "solver", "time: error"], rows)
