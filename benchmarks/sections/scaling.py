"""Time and memory against the number of cells."""

from collections.abc import Iterator

from ..probes import in_subprocess, large_solve
from ..report import duration, table, verdict

CELLS = (1000, 10_000, 100_000)
LIMIT_MEGABYTES = 1500


def run() -> Iterator[str]:
    yield "## Scaling: van der Pol, DG(3), one solve in a new process for each mesh"
    results = {cells: in_subprocess(large_solve, cells) for cells in CELLS}
    yield table(
        ["cells", "time", "per cell", "memory before", "peak memory", "cost error"],
        [
            [
                f"{cells:,}",
                duration(result["seconds"]),
                f"{result['seconds'] / cells * 1e6:.0f} µs",
                f"{result['before']:.0f} MB",
                f"{result['peak']:.0f} MB",
                f"{result['error']:.0e}",
            ]
            for cells, result in results.items()
        ],
    )
    met = results[CELLS[-1]]["peak"] < LIMIT_MEGABYTES
    yield f"Target, under {LIMIT_MEGABYTES:,} MB on {CELLS[-1]:,} cells: {verdict(met)}."
