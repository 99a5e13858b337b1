"""The barrier problem at one primal-dual point: its errors, merit values and Newton steps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._discretization.evaluation import Evaluation, Gradient, Hessian
from ..._discretization.scales import Scales
from ..._discretization.transcription import Iterate
from ..._problem.checks import Array
from ..._reduced.newton import NewtonSystem, Step
from ..._reduced.state import factorise
from ..run import Failure
from .rows import Rows, boxed

#: A constraint may lag its linearisation by this times the step of its multiplier, relatively.
#: That bounds the terms of the Riccati recurrence and tolerates dependent constraints. The lag
#: vanishes with the step, so the solution is not changed.
_REGULARISATION = 1e-9


class Frame:
    """The units in which everything is measured, until the next rescaling.

    In an `elastic` frame the objective is half the squared violation, in place of the cost.
    """

    def __init__(
        self, rows: Rows, point: Evaluation, scales: Scales, elastic: bool = False
    ) -> None:
        self.rows, self.scales, self.elastic = rows, scales, elastic
        self.sizes, self.box_sizes = rows.sizes(point, scales), rows.box_sizes(scales)
        self.inequality = ~rows.equality
        #: The barrier's weight for each row, in units of the cost.
        self.weights = scales.cost * rows.weights * self.inequality
        self.softness = self.sizes**2 / scales.cost
        self.softness *= 1 / rows.weights if elastic else _REGULARISATION
        self.softness[rows.bounds] = 0
        self.violation_weights = rows.weights / self.sizes
        #: About how much round-off the sums over all cells pick up.
        self.noise = 2e-16 * point.state.size * point.state.shape[1]


class Direction(NamedTuple):
    step: Step
    slacks: Array
    multipliers: Array


@dataclass(frozen=True)
class Point:
    """A primal-dual point. Inequality rows are c + slack = 0. Equality rows have zero slack."""

    frame: Frame
    values: Evaluation
    slacks: Array
    adjoint: Array
    multipliers: Array

    @cached_property
    def iterate(self) -> Iterate:
        rows, at, y = self.frame.rows, self.values, self.multipliers
        return Iterate(
            at.state, at.control, at.free, self.adjoint, rows.on_sites(y), y[rows.terminal]
        )

    @cached_property
    def residual(self) -> Array:
        residual = self.frame.rows.values(self.values) + self.slacks
        residual[self.frame.rows.bounds] = 0  # Their slacks are known better than u − bound.
        return residual

    @cached_property
    def defect_norm(self) -> float:
        defect = abs(self.values.defect).reshape(-1, len(self.frame.scales.state))
        return float((defect @ (1 / self.frame.scales.state)).sum())

    @cached_property
    def violation(self) -> float:
        return float(abs(self.residual) @ self.frame.violation_weights)

    @property
    def infeasibility(self) -> float:
        return self.defect_norm + (0 if self.frame.elastic else self.violation)

    @cached_property
    def _terms(self) -> tuple[float, float]:
        frame = self.frame
        logs = np.log(
            self.slacks / frame.sizes, out=np.zeros_like(self.slacks), where=frame.inequality
        )
        if frame.elastic:
            objective = frame.rows.weights @ (self.residual / frame.sizes) ** 2 / 2
        else:
            objective = self.values.cost / frame.scales.cost
        return objective, -(frame.rows.weights @ logs)

    def merit(self, mu: float) -> float:
        """Return the barrier objective, over the scale of the cost."""
        return self._terms[0] + mu * self._terms[1]

    def merit_slope(self, direction: Direction, mu: float) -> float:
        frame, at, step = self.frame, self.values, direction.step
        ratios = np.divide(
            direction.slacks, self.slacks, out=np.zeros_like(self.slacks), where=frame.inequality
        )
        if frame.elastic:
            change = frame.rows.apply(at, step) + direction.slacks
            slope = frame.rows.weights @ (self.residual * change / frame.sizes**2)
        else:
            running = at.weights[..., None] * at.flow_jacobian[:, :, -1]
            slope = np.vdot(running, step.sites[:, : running.shape[1]])
            slope = (slope + at.terminal_jacobian[0] @ step.end) / frame.scales.cost
        return float(slope - mu * (frame.rows.weights @ ratios))

    @cached_property
    def gradient(self) -> Gradient:
        """The gradient of the Lagrangian."""
        gradient = self.values.gradient(self.iterate, 0.0 if self.frame.elastic else 1.0)
        return self.frame.rows.add_bounds(gradient, self.multipliers)

    @cached_property
    def lag(self) -> Array:
        """What is left of each row's equation."""
        frame = self.frame
        return self.residual - frame.softness * self.multipliers if frame.elastic else self.residual

    @cached_property
    def dual_error(self) -> float:
        frame, scales = self.frame, self.frame.scales
        state = abs(self.gradient.state).reshape(-1, len(scales.state)) @ scales.state
        return float(state.sum() + abs(boxed(self.gradient)) @ frame.box_sizes) / scales.cost

    def error(self, mu: float) -> float:
        """Return the relative error in the barrier problem's optimality conditions."""
        frame = self.frame
        primal = self.defect_norm + abs(self.lag) @ frame.violation_weights
        gaps = abs(self.slacks * self.multipliers - mu * frame.weights).sum() / frame.scales.cost
        return float(np.max([self.dual_error - frame.noise, primal - frame.noise, gaps]))

    @property
    def mean_mu(self) -> float:
        return float(self.slacks @ self.multipliers / (self.frame.weights.sum() or 1.0))

    def but(self, **changes: object) -> "Point":
        return replace(self, **changes)  # type: ignore[arg-type]

    def reach(self, values: Array, steps: Array, mu: float) -> float:
        """Return the longest step, up to 1, that keeps slacks or multipliers well above zero."""
        ratios = np.divide(steps, values, out=np.zeros_like(values), where=self.frame.inequality)
        fraction = max(0.99, 1 - max(mu, 1e-9))
        return fraction / max(-ratios.min(initial=0.0), fraction)

    def moved(self, direction: Direction, length: float, mu: float) -> "Point":
        """Return the point after a step. Multipliers of inequalities go as far as they can."""
        frame, rows, at, step = self.frame, self.frame.rows, self.values, direction.step
        box = np.clip(boxed(at) + length * boxed(step.primal), rows.lower, rows.upper)
        values = Evaluation(at.problem, at.state + length * step.primal.state, *rows.unbox(box))
        slacks = self.slacks + length * direction.slacks
        dual_length = self.reach(self.multipliers, direction.multipliers, mu)
        y = self.multipliers + np.where(rows.equality, length, dual_length) * direction.multipliers
        central = mu * frame.weights / np.where(rows.equality, 1, slacks)
        y = np.where(rows.equality, y, np.clip(y, 1e-10 * central, 1e10 * central))
        return Point(frame, values, slacks, self.adjoint + length * step.adjoint, y)


class Newton:
    """The factorised Newton equations at a point, with the Hessian shifted until it is definite."""

    def __init__(self, point: Point, last_shift: float, least_shift: float = 0.0) -> None:
        self._point = point
        frame, at = point.frame, point.values
        rows, scales = frame.rows, frame.scales
        self._divisor = np.where(rows.equality, 1, point.multipliers)
        self._stiffness = 1 / (point.slacks / self._divisor + frame.softness)
        hessian = at.hessian(point.iterate, 0.0 if frame.elastic else 1.0)
        diagonal = rows.stiffen(at, hessian, self._stiffness)
        blocks = factorise(at, scales.state)
        self.shift, applied = least_shift, 0.0
        while True:
            shifted = diagonal
            if self.shift:
                shifted = (
                    diagonal + self.shift * scales.cost * rows.box_weights / frame.box_sizes**2
                )
                self._shift_states(hessian, self.shift - applied)
                applied = self.shift
            self._system = NewtonSystem(at.problem, blocks, hessian)
            if self._system.factorise(shifted, rows.fixed):
                return
            if self.shift > 1e20 or not np.isfinite(self._system.condensed).all():
                raise Failure(at.fault() or "the Newton equations are singular; refine the mesh")
            if self.shift == least_shift:
                self.shift = max(min(last_shift / 4, 1e2) or 1e-4, 8 * least_shift, 1e-20)
            else:
                self.shift *= 8 if last_shift else 100

    def _shift_states(self, hessian: Hessian, shift: float) -> None:
        problem, scales = self._point.values.problem, self._point.frame.scales
        weights = (problem.fractions[:, None] * problem.scheme.weights)[..., None]
        i = np.arange(problem.states)
        hessian.sites[:, : weights.shape[1], i, i] += (
            shift * scales.cost * weights / scales.state**2
        )

    def direction(self, mu: float, defect: Array, lag: Array) -> Direction:
        """Return the step towards the central path that cancels these residuals."""
        point, frame = self._point, self._point.frame
        direction = self._solve(mu, defect, lag)
        if self.shift > 1e-1 or _force(direction.step.adjoint, frame) > 1e2 * max(
            1.0, _force(point.adjoint, frame)
        ):
            # The multipliers would pay for cancelling the residuals against a stiffness that is
            # not the problem's. That would inflate the next Hessian, and so the next shift.
            along = self._solve(mu, np.zeros_like(defect), lag * frame.elastic)
            multipliers = np.where(frame.rows.equality, along.multipliers, direction.multipliers)
            step = direction.step._replace(adjoint=along.step.adjoint)
            return Direction(step, direction.slacks, multipliers)
        return direction

    def predict_and_correct(self, least_mu: float) -> tuple[Direction, float]:
        """Return Mehrotra's step, and the μ that it chose from how far a step with μ = 0 gets."""
        point = self._point
        residuals = point.values.defect, point.lag
        _, ds, dy = self._solve(0.0, *residuals)
        slacks = point.slacks + point.reach(point.slacks, ds, 0.0) * ds
        multipliers = point.multipliers + point.reach(point.multipliers, dy, 0.0) * dy
        now = point.mean_mu
        reached = slacks @ multipliers / point.frame.weights.sum()
        mu = max(least_mu, now * np.clip((reached / now) ** 2, 1e-4, 1))
        return self._solve(mu, *residuals, ds * dy), mu

    def _solve(self, mu: float, defect: Array, lag: Array, curvature: Any = 0.0) -> Direction:
        point, frame = self._point, self._point.frame
        centring = (mu * frame.weights - curvature) / self._divisor - point.slacks
        pull = self._stiffness * (lag + centring)
        step = self._system.solve(frame.rows.add_forces(point.values, point.gradient, pull), defect)
        change = frame.rows.apply(point.values, step)
        multipliers = pull + self._stiffness * change
        slacks = centring - point.slacks / self._divisor * multipliers
        slacks[frame.rows.bounds] = -change[frame.rows.bounds]
        return Direction(step, slacks, multipliers)


def _force(adjoint: Array, frame: Frame) -> float:
    """Return the size of an adjoint in relative terms."""
    return (abs(adjoint) * frame.scales.state).max() / frame.scales.cost
