"""The reduced cost as TAO, ROL and the sweep see it, and the one test that stops them all."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._discretization.scales import Scales, measure
from .._errors import ConvergenceError
from .._problem.checks import Array
from .._reduced.formulas import Formulas
from .._reduced.functional import Derivatives, Functional, linearise
from .._reduced.newton import NewtonSystem
from .run import UNBOUNDED, Failure, Run

#: What a failed trial step costs. TAO refuses an infinity, so this is merely enormous.
FAILED = 1e100

#: By default the methods aim at round-off, and accept the second figure if they get no further.
_AIM, _ACCEPTABLE = 2e-14, 1e-9


class _Visit(NamedTuple):
    y: Array
    formulas: Formulas
    derivatives: Derivatives


class Objective:
    """The cost over its scale, as a function of y = sqrt(weight)·u / scale.

    Boxes stay boxes, and the Euclidean norm of y is a relative L2 norm on any mesh.
    """

    def __init__(self, run: Run, functional: Functional, start: Formulas, scales: Scales) -> None:
        self._functional, self._problem, self.scales = functional, run.problem, scales
        problem, control = run.problem, start.point.control
        self._factor = np.sqrt(problem.control_weights) / scales.control
        unused = ~problem.model.used_controls
        self._box = [
            np.where(unused, control, b) for b in (problem.control_lower, problem.control_upper)
        ]
        self.lower, self.upper = ((bound * self._factor).ravel() for bound in self._box)
        self.start = (control * self._factor).ravel()
        self.accepted = self._trial = _Visit(self.start.copy(), start, functional.at(start))
        self._system: tuple[_Visit, NewtonSystem] | None = None
        self._shift = 1e-6

    def _visit(self, y: Array) -> _Visit | None:
        for known in (self._trial, self.accepted):
            if np.array_equal(y, known.y):
                return known
        control = y.reshape(self._factor.shape) / self._factor
        # Bounds are met to the bit, in spite of the scaling.
        for bound, beyond in zip(self._box, (y <= self.lower, y >= self.upper), strict=True):
            np.copyto(control, bound, where=beyond.reshape(control.shape))
        np.clip(control, *self._box, out=control)
        try:
            formulas = linearise(self._problem, control, self.accepted.formulas)
            if not (np.isfinite(formulas.cost) and np.isfinite(formulas.point.flow_jacobian).all()):
                return None
            self._trial = _Visit(y.copy(), formulas, self._functional.at(formulas))
        except ConvergenceError:
            return None
        return self._trial

    def _scaled(self, pairings: Array) -> Array:
        return (pairings / self._factor).ravel() / self.scales.cost

    def value(self, y: Array) -> float:
        visit = self._visit(y)
        return visit.derivatives.cost / self.scales.cost if visit else FAILED

    def gradient(self, y: Array) -> Array:
        visit = self._visit(y)
        return self._scaled(visit.derivatives.gradient) if visit else np.zeros_like(y)

    def accept(self, y: Array) -> None:
        """Make y the point at which Hessians are taken."""
        self.accepted = self._visit(y) or self.accepted

    def stationarity(self) -> float:
        """Return the norm of the projected gradient at the accepted point."""
        y, _, derivatives = self.accepted
        projected = np.clip(self._scaled(derivatives.gradient), y - self.upper, y - self.lower)
        return float(np.sqrt(projected @ projected))

    def hessian_action(self, v: Array) -> Array:
        direction = v.reshape(self._factor.shape) / self._factor
        return self._scaled(self.accepted.derivatives.hessian_action(direction))

    def hamiltonian_curvature(self) -> Array:
        """Return the diagonal of the Hamiltonian's Hessian by the control, state held fixed."""
        problem, sites = self._problem, self.accepted.formulas.hessian.sites
        second = sites.diagonal(axis1=2, axis2=3)[..., problem.states :]
        table = abs(problem.scheme.control_table[: problem.scheme.points])
        return self._scaled(table.T @ second / self._factor)

    def _factorise(self, fixed: Array, shift: float) -> NewtonSystem | None:
        if not self._system or self._system[0] is not self.accepted:
            formulas = self.accepted.formulas
            self._system = None  # Free it first.
            system = NewtonSystem(self._problem, formulas.blocks, formulas.hessian)
            self._system = self.accepted, system
        system = self._system[1]
        return system if system.factorise(shift * self._metric, fixed) else None

    @cached_property
    def _metric(self) -> Array:
        return self.scales.cost * self._factor.ravel() ** 2

    def inverse_hessian(self, fixed: Array) -> Callable[[Array], Array]:
        """Return the inverse on the controls that are not fixed, shifted until it is definite."""
        system = self._factorise(fixed, 0.0)
        if not system:
            self._shift /= 64
            while not system and self._shift < 1e20:
                self._shift *= 8
                system = self._factorise(fixed, self._shift)
            system = system and self._factorise(fixed, 2 * self._shift)  # Away from singular.
        if not system:
            return lambda r: r
        solve, factor = system.solve_control, self._factor
        return lambda r: (
            -self.scales.cost * (factor * solve(r.reshape(factor.shape) * factor)).ravel()
        )

    def is_saddle(self) -> bool:
        """Say whether the cost curves down along controls that are clear of their bounds."""
        y = self.accepted.y
        return not self._factorise((y <= self.lower) | (y >= self.upper), 1e-7)


#: Takes the objective and a function to call at each iterate, which returns True to stop.
#: Returns the method's own reason, if it stops by itself.
Method = Callable[[Objective, Callable[[Array], bool]], str]


class _Judge:
    """Counts the iterates of one pass of a method and decides when it ends."""

    def __init__(self, run: Run, objective: Objective, patience: int, limit: int) -> None:
        self._run, self._objective, self._patience, self._limit = run, objective, patience, limit
        self._cost, self._best, self._idle = np.inf, np.inf, 0
        self.error = objective.stationarity()
        self.outgrown = False

    def __call__(self, y: Array) -> bool:
        run, objective = self._run, self._objective
        before = objective.accepted
        objective.accept(y)
        _, formulas, derivatives = objective.accepted
        if objective.accepted is not before:
            run.iterations += 1
            self.error = objective.stationarity()
            run.report(formulas.iterate, derivatives.cost, self.error)

        drop = self._cost - derivatives.cost
        gained = self.error < (0.5 if self._patience < 10 else 0.99) * self._best
        self._idle = 0 if gained or drop > 1e-11 * objective.scales.cost else self._idle + 1
        self._cost, self._best = derivatives.cost, min(self._best, self.error)
        size = np.sqrt(y @ y)
        fallen = 0 < abs(derivatives.cost) < 1e-6 * objective.scales.cost < 1e3 * drop < np.inf
        self.outgrown = size > 1e3 or fallen
        return bool(
            not self.error > (run.settings.tolerance or _AIM)
            or run.iterations >= self._limit
            or self.outgrown
            or self._idle >= (self._patience if self.error < _ACCEPTABLE else 10 + self._patience)
        )


def minimise(run: Run, functional: Functional, method: Method, patience: int, limit: int) -> None:
    """Run a method from `run.iterate` until it is stationary in the scales of its own result.

    `patience` is how many iterations without gain show that round-off has been reached.
    """
    problem, limit = run.problem, run.limit(limit)
    formulas = linearise(problem, run.iterate.control)
    first = scales = measure(formulas.point, formulas.iterate.adjoint)
    tolerance, initial_cost = run.settings.tolerance, formulas.cost
    objective = Objective(run, functional, formulas, scales)
    run.report(formulas.iterate, formulas.cost, objective.stationarity())
    while True:
        if not np.isfinite(objective.stationarity() + formulas.cost):
            raise Failure(
                formulas.point.fault() or "the adjoint overflows: the dynamics are unstable"
            )
        judge, before = _Judge(run, objective, patience, limit), run.iterations
        reason = method(objective, judge) or "it makes no progress"
        formulas, used = objective.accepted.formulas, scales
        scales = measure(formulas.point, formulas.iterate.adjoint, first)
        ratios = np.append(scales.control / used.control, scales.cost / used.cost)
        rescale = run.iterations > before and (judge.outgrown or abs(np.log10(ratios)).max() > 2)
        worst = np.argmax(scales.control / first.control)
        if scales.control[worst] > 1e12 * first.control[worst] and formulas.cost < initial_cost:
            name, size = problem.problem.controls[worst], scales.control[worst]
            raise Failure(UNBOUNDED.format(cost=formulas.cost, name=name, size=size), final=True)
        if not rescale:
            break
        objective = Objective(run, functional, formulas, scales)

    if judge.error <= (tolerance or _ACCEPTABLE):
        run.saddle = objective.is_saddle()
    elif tolerance and tolerance < judge.error < 100 * _AIM:
        raise Failure(f"round-off holds the error at {judge.error:.1e}, above the tolerance", True)
    elif run.iterations >= limit:
        raise run.out_of_iterations(judge.error)
    else:
        raise Failure(
            formulas.point.fault()
            or f"{reason}, with the relative optimality error at {judge.error:.1e}"
        )
