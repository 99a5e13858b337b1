"""What a solver hands back to the benchmark."""

from typing import NamedTuple


class Outcome(NamedTuple):
    """The result of a solve that converged. A solve that did not raises an exception."""

    cost: float
    cells: int
    solve_seconds: float | None = None  # without the set-up, where a solver tells the two apart
