"""The sequence of barrier subproblems, and the way back to feasibility."""

from dataclasses import replace

import numpy as np

from ..._discretization.evaluation import Evaluation
from ..._discretization.scales import measure
from ..run import UNBOUNDED, Failure, Run
from . import start
from .barrier import Frame, Newton, Point
from .rows import Rows, boxed
from .search import Filter

_TOLERANCE = 1e-11
#: With the default tolerance, an error this small will do once round-off stops all progress.
_ACCEPTABLE = 1e-8
_MAX_ITERATIONS = 500


def minimise(run: Run, warm_mu: float | None = None) -> None:
    """Solve from `run.iterate`. With `warm_mu`, trust its multipliers and start the barrier there."""
    _Solver(run).solve(warm_mu)


class _Solver:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._shift = 0.0
        self._limit = run.limit(_MAX_ITERATIONS)
        self._tolerance = run.settings.tolerance or _TOLERANCE

    def _start(self, warm_mu: float | None) -> tuple[Point, float]:
        guess = self._run.iterate
        at = Evaluation.at(self._run.problem, guess)
        self._rows = rows = Rows(at)
        self._first = measure(at, guess.adjoint)
        if warm_mu:
            point, mu = start.warm(rows, at, self._first, guess, warm_mu), warm_mu
        else:
            point, mu = start.centred(Frame(rows, at, self._first), at, 0.1, 1e-2), 0.1
        self._first_cost = point.values.cost
        if not np.isfinite(point.error(mu) + point.merit(mu)):
            raise Failure(point.values.fault() or "the starting point is not finite")
        return point if warm_mu else start.with_multipliers(point, mu), mu

    def _rescaled(self, point: Point) -> Point:
        at, first = point.values, self._first
        scales = measure(at, point.adjoint, first)
        growth = scales.z / first.z
        if growth.max() > 1e12 or at.cost - self._first_cost < -1e30 * first.cost:
            stated = at.problem.problem
            worst = int(np.argmax(growth))
            name = [*stated.states, *stated.controls, *at.problem.free_names()][worst]
            if at.cost < self._first_cost:
                raise Failure(UNBOUNDED.format(cost=at.cost, name=name, size=scales.z[worst]), True)
            raise Failure(f"the iterates diverge: {name} has grown to {scales.z[worst]:.3g}")
        return point.but(frame=Frame(self._rows, at, scales))

    def _last_mu(self, point: Point) -> float:
        # The barrier raises the cost by about μ, which must be small beside the cost itself too.
        share = np.clip(abs(point.values.cost) / point.frame.scales.cost, 1e-4, 1)
        return max(0.1 * self._tolerance * share, 1e-16) / max(1.0, self._rows.weights.sum() / 4)

    def _step(
        self, point: Point, filter_: Filter, least_shift: float
    ) -> tuple[Point, float] | None:
        if self._run.iterations >= self._limit:
            raise self._run.out_of_iterations(point.error(0.0))
        newton = Newton(point, self._shift, least_shift)
        self._shift = newton.shift if newton.shift > least_shift else self._shift
        self._run.iterations += 1
        return filter_.search(point, newton)

    def solve(self, warm_mu: float | None) -> None:
        run = self._run
        point, mu = self._start(warm_mu)
        filter_, last_mu = Filter(point, mu), self._last_mu(point)
        short = idle = restorations = 0
        best, damping = np.inf, 0.0
        while True:
            error = point.error(mu)
            run.report(point.iterate, point.values.cost, max(error, mu))
            idle = 0 if error < 0.7 * best else idle + 1
            best = min(best, error)
            stalled = idle >= 4 and error <= (run.settings.tolerance or _ACCEPTABLE)
            if error <= max(10 * mu, self._tolerance) or stalled:
                point = self._rescaled(point)
                if mu <= last_mu and (stalled or point.error(mu) <= max(10 * mu, self._tolerance)):
                    run.gap = float(point.slacks @ point.multipliers)
                    return
                last_mu = self._last_mu(point)
                while mu > last_mu and (
                    stalled or point.error(mu) <= max(10 * mu, self._tolerance)
                ):
                    mu, stalled = max(last_mu, min(0.2 * mu, mu**1.5)), False
                filter_, best, idle = Filter(point, mu), np.inf, 0

            found = self._step(point, filter_, damping)
            if found:
                before, (point, length) = point, found
                short = short + 1 if length < 1e-2 else 0
                # Damping stands in for a trust region where the model of the step is poor.
                damping = (
                    damping / 10 if length > 0.5 and damping > 1e-10 else damping * (length <= 0.5)
                )
                if _distance(before, point) > 3:
                    point = self._rescaled(point)
                    filter_ = Filter(point, mu)
            if found and short < 10:
                continue
            short = 0
            if point.infeasibility > 1e-7 and restorations < 6:
                restorations += 1
                point, mu = self._restore(point), max(mu, 1e-3)
                point = start.centred(self._rescaled(point).frame, point.values, mu, 1e-4)
                point = start.with_multipliers(point, mu)
                filter_, best, idle = Filter(point, mu), np.inf, 0
            elif not found:
                if damping > 1e4:
                    raise Failure(
                        point.values.fault()
                        or f"the line search fails with the relative optimality error at {error:.1e}"
                    )
                damping = max(100 * damping, 1e-6)
                filter_ = Filter(point, mu)

    def _restore(self, entry: Point) -> Point:
        """Minimise the violation, ignoring the cost, until it is a tenth of what it was."""
        rows, at = self._rows, entry.values
        frame = Frame(rows, at, replace(entry.frame.scales, cost=1.0), elastic=True)
        goal = 0.1 * entry.infeasibility
        mu = min(0.1, max(entry.violation, goal) ** 2 / 10)
        point = start.centred(frame, at, mu, min(1e-3, goal))
        filter_, damping, failures = Filter(point, mu), 1e-2, 0
        for _ in range(150):
            excess = _excess(point)
            if point.defect_norm + excess @ rows.weights <= goal:
                return point
            objective = rows.weights @ excess**2
            if mu < 1e-5 * objective and point.error(mu) < 1e-4 * objective:
                break
            while mu > max(1e-6 * objective, 1e-24) and point.error(mu) <= 10 * mu:
                mu /= 5
                filter_ = Filter(point, mu)
            found = self._step(point, filter_, damping)
            failures = 0 if found and found[1] > 1e-3 else failures + 1
            if found:
                point = found[0]
                self._run.report(point.iterate, point.values.cost, point.error(mu))
            if failures > 6:
                break
            damping = damping / 5 if found and found[1] > 0.2 else 10 * damping + 1e-8
        raise Failure(_diagnosis(point))


def _distance(before: Point, after: Point) -> float:
    frame = before.frame
    box = abs(boxed(after.values) - boxed(before.values)) / frame.box_sizes
    state = abs(after.values.upwind - before.values.upwind) / frame.scales.state
    return max(box.max(initial=0.0), state.max())


def _excess(point: Point) -> np.ndarray:
    """Return the relative violation of each row."""
    values = point.frame.rows.values(point.values) / point.frame.sizes
    return np.where(point.frame.rows.equality, abs(values), np.maximum(values, 0))


def _diagnosis(point: Point) -> str:
    at, excess = point.values, _excess(point)
    if point.defect_norm > excess @ point.frame.rows.weights:
        relative = abs(at.defect).sum(axis=1) / point.frame.scales.state
        cell, i = np.unravel_index(np.argmax(relative), relative.shape)
        name = at.problem.problem.states[i]
        worst = f"the state equation for {name} near t = {at.nodes[cell]:.6g}, which may blow up"
    else:
        row = int(np.argmax(excess))
        amount = excess[row] * point.frame.sizes[row]
        worst = f"{point.frame.rows.describe(at, row)}, violated by {amount:.3g}"
    return at.fault() or (
        "the problem appears to be infeasible, at least near this guess: the violation cannot be "
        f"reduced further. The worst constraint is {worst}"
    )
