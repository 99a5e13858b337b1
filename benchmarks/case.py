"""A statement of an optimal control problem that every solver can read."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import dgtime_ocp as ocp

# The first argument of a model function is a namespace with sin, cos, exp and sqrt, such as
# ufl, casadi or numpy.
PathFunction = Callable[[Any, Any, Any, Any], Any]
EndFunction = Callable[[Any, Any, Any], Any]

UNBOUNDED = (-math.inf, math.inf)


class FreeTime(NamedTuple):
    """A final time that is optimised too."""

    lower: float
    guess: float
    upper: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """A minimisation on [0, final_time], with its optimal cost.

    Attributes
    ----------
    dynamics, running_cost, nonpositive
        Functions of ``(m, t, x, u)``. The entries of the last are at most zero at all times.
    terminal_cost, zero_at_end
        Functions of ``(m, t, x)``. The entries of the last vanish at the final time.
    control_guess, end_guess
        A constant control, and the end of a straight line from the initial state, to start from.
    cost, rtol, source
        The optimum, how far it can be trusted, and where it comes from.
    """

    final_time: float | FreeTime
    initial_state: Sequence[float]
    dynamics: PathFunction
    running_cost: PathFunction | None = None
    terminal_cost: EndFunction | None = None
    bounds: Sequence[tuple[float, float]] = (UNBOUNDED,)
    zero_at_end: EndFunction | None = None
    nonpositive: PathFunction | None = None
    control_guess: Sequence[float] | None = None
    end_guess: Sequence[float] | None = None
    cost: float
    rtol: float
    source: str

    @property
    def horizon(self) -> FreeTime:
        """The range of the final time and its guess, all equal when it is fixed."""
        end = self.final_time
        return end if isinstance(end, FreeTime) else FreeTime(end, end, end)

    def error(self, cost: float) -> float:
        """Return the relative error of a computed cost."""
        return abs(cost / self.cost - 1)

    def starting_state(self, t: Any) -> np.ndarray:
        """Return the guess of the state at a time, shape (d,), or at times, shape (n, d)."""
        start = np.array(self.initial_state)
        end = start if self.end_guess is None else np.array(self.end_guess)
        return start + np.multiply.outer(np.asarray(t) / self.horizon.guess, end - start)

    def starting_control(self) -> np.ndarray:
        """Return the guess of the control: the admissible value nearest zero unless given."""
        if self.control_guess is not None:
            return np.array(self.control_guess)
        lower, upper = np.transpose(self.bounds)
        return np.clip(0.0, lower, upper)

    def problem(self) -> ocp.Problem:
        """Return the case as a problem of dgtime_ocp."""
        # Imported here so that a process which runs only a peer does not load Firedrake.
        import ufl

        import dgtime_ocp as ocp

        given: dict[str, Any] = {"final_time": self.final_time}
        if isinstance(end := self.final_time, FreeTime):
            given["final_time"] = ocp.Free(end.guess, lower=end.lower, upper=end.upper)
        if self.running_cost:
            given["running_cost"] = partial(self.running_cost, ufl)
        if self.terminal_cost:
            given["terminal_cost"] = partial(self.terminal_cost, ufl)
        if zero := self.zero_at_end:
            given["terminal_constraints"] = lambda t, x: [ocp.equal(e, 0) for e in zero(ufl, t, x)]
        if path := self.nonpositive:
            given["path_constraints"] = lambda t, x, u: [
                ocp.at_most(e, 0) for e in path(ufl, t, x, u)
            ]
        return ocp.Problem(
            dynamics=partial(self.dynamics, ufl),
            initial_state=list(self.initial_state),
            control_bounds=list(self.bounds),
            **given,
        )

    def options(self) -> dict[str, Any]:
        """Return the keyword arguments of ``ocp.solve`` that carry the guess, if there is one."""
        import dgtime_ocp as ocp

        guess: dict[str, Any] = {}
        if self.control_guess is not None:
            guess["control"] = list(self.control_guess)
        if self.end_guess is not None:
            guess["state"] = self.starting_state
        return {"guess": ocp.Guess(**guess)} if guess else {}
