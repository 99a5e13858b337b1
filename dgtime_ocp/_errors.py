"""The two errors that the library raises."""

from typing import Any


class ProblemError(ValueError):
    """The problem statement, an option or a file is not valid."""


class ConvergenceError(RuntimeError):
    """A solve did not reach its goal. The message says why.

    Attributes
    ----------
    solution : Solution or None
        The last iterate, or the best solution of an adaptive run. It is None after `simulate`.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution
