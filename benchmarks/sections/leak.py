"""Resident memory over many solves."""

from collections.abc import Iterator

from ..probes import in_subprocess, many_solves
from ..report import table, verdict

MARKS = [1, 100, 250, 500, 750, 1000]
NOISE_MEGABYTES = 5


def run() -> Iterator[str]:
    yield f"## Memory over {MARKS[-1]:,} solves in one process"
    yield "Van der Pol on 20 to 29 cells, stated anew with another horizon each time."
    sizes = in_subprocess(many_solves, MARKS)
    yield table(
        ["solves", *(f"{mark:,}" for mark in MARKS)],
        [["resident memory", *(f"{size:.1f} MB" for size in sizes)]],
    )
    growth = sizes[-1] - sizes[1]
    yield (
        f"Growth after the first {MARKS[1]} solves: {growth:.1f} MB. "
        f"Target, under {NOISE_MEGABYTES} MB: {verdict(growth < NOISE_MEGABYTES)}."
    )
