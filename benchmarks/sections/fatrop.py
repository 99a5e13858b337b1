"""Our whole solve beside fatrop's solve alone, on the largest mesh that it sets up in a minute."""

import math
from collections.abc import Iterator

from .. import ours
from ..case import Case
from ..problems import SMOOTH
from ..report import US, duration, entry, speed_up, table
from ..rivals import FATROP, allowed_error
from ..timing import Timing

SETUP_SECONDS = 60
TRIAL_CELLS = (400, 1000)


def _setup_seconds(timing: Timing) -> float:
    return timing.seconds - timing.solve_alone().seconds


def _largest_mesh(case: Case) -> int:
    """Fit a N + b N² to two set-up times, and return the N at which that is a minute."""
    few, many = TRIAL_CELLS
    trials = [FATROP.timed(case, cells, SETUP_SECONDS, expand=True) for cells in TRIAL_CELLS]
    if not all(trial.finished for trial in trials):
        return few
    first, second = _setup_seconds(trials[0]) / few, _setup_seconds(trials[1]) / many
    b = max(0.0, (second - first) / (many - few))
    a = second - b * many
    cells = 2 * SETUP_SECONDS / (a + math.sqrt(a**2 + 4 * b * SETUP_SECONDS))
    return min(10_000, int(round(cells, -2)))


def run() -> Iterator[str]:
    yield "## fatrop's solve alone"
    yield (
        "The mesh is extrapolated from two smaller ones so that the set-up takes about "
        f"{SETUP_SECONDS} s. fatrop's functions are unrolled, which gives its fastest solve. "
        "Our time includes our set-up."
    )
    rows, pairs = [], []
    for name, case in SMOOTH.items():
        cells = _largest_mesh(case)
        allowed = allowed_error(case, cells)
        mine = ours.uniform(case, cells).checked(case.error, allowed)
        peer = FATROP.timed(case, cells, 3 * SETUP_SECONDS, expand=True)
        peer = peer.checked(case.error, allowed)
        setup = duration(_setup_seconds(peer)) if peer.outcome else ""
        rows.append([name, f"{cells:,}", entry(mine), entry(peer.solve_alone()), setup])
        pairs.append((mine, peer.solve_alone()))
    rows.append(["our speed-up, geometric mean", "", "", speed_up(pairs, target=3), ""])
    yield table(["problem", "cells", US, "fatrop, solve alone", "fatrop, set-up"], rows)
