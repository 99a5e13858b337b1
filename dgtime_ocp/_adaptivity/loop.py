"""Solve, estimate, mark and refine until the cost is as accurate as asked."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _options
from .._analysis.arcs import Arc, control_arcs
from .._analysis.curves import Curves
from .._discretization import basis
from .._discretization.nodes import MAX_CELLS, breakpoints, horizon, spread, subdivide
from .._discretization.transcription import Transcription
from .._errors import ConvergenceError, ProblemError
from .._optimisers.run import Run, Settings
from .._output.progress import ProgressBar
from .._problem import checks
from .._problem.checks import Array
from .._problem.quantities import Guess
from .._problem.statement import Problem
from .._result import Result, Round
from .._solution import Solution
from .._solve import INTERRUPTED, failure_message, interrupt
from .._strategy.estimate import ErrorEstimate, estimate, junctions
from .._strategy.horizon import optimise
from .._strategy.methods import INTERIOR_POINT, attempt
from .._strategy.plan import curves_of, lower_control_degree
from .._strategy.transfer import transfer
from . import guards
from .marking import gain_per_degree, mark
from .refining import refine, with_switches

_OPTIONS = (
    "tolerance", "absolute_tolerance", "degree", "max_degree", "mesh", "max_cells", "max_rounds",
    "method", "guess", "max_iterations", "progress", "comm",
)  # fmt: skip
_FIRST_CELLS = 16


def solve_adaptive(
    problem: Problem,
    tolerance: float = 1e-8,
    *,
    absolute_tolerance: float = 0.0,
    degree: int = 3,
    max_degree: int = 8,
    mesh: Any = None,
    max_cells: int = 5000,
    max_rounds: int = 40,
    method: str = "auto",
    guess: Solution | Guess | None = None,
    max_iterations: int | None = None,
    progress: bool = True,
    comm: Any = None,
    **unknown: Any,
) -> Solution:
    """Choose the mesh and degree until the cost is accurate to the tolerance.

    The solution has nodes on its switches and junctions, and its `history` lists the rounds.

    Parameters
    ----------
    tolerance : float
        The error allowed in the cost, relative to the cost. A cost that is zero has no relative
        error. It is resolved to round-off, and the solution's message says so.
    absolute_tolerance : float
        An error that is allowed whatever the cost is.
    degree, mesh
        Where to start. The default mesh has 16 cells, and nodes at the jumps and kinks of data.
    max_degree, max_cells, max_rounds : int
        The budget.
    method, guess, max_iterations, comm
        As for `solve`.
    progress : bool
        Show each round on standard error.

    Raises
    ------
    ConvergenceError
        If the tolerance is not met. Its `solution` is the best one found.
    """
    checks.no_others(unknown, "option of solve_adaptive", _OPTIONS)
    _options.check_problem(problem)
    max_cells = checks.integer(max_cells, "max_cells", 1, MAX_CELLS)
    if mesh is None:
        start, end = horizon(problem)
        data = breakpoints(problem, end, kinks=True)
        mesh = spread(np.r_[start, data, end], min(_FIRST_CELLS, max_cells))
    discrete, _ = _options.discretise(problem, mesh, comm, degree)
    if discrete.cells > max_cells:
        raise ProblemError(
            f"The first mesh has {discrete.cells} cells, but max_cells is {max_cells}."
        )
    absolute = checks.number(absolute_tolerance, "absolute_tolerance")
    settings = _options.settings(problem, method, max_iterations=max_iterations)
    loop = _Loop(
        settings,
        checks.positive(tolerance, "tolerance"),
        absolute and checks.positive(absolute, "absolute_tolerance"),
        checks.integer(max_degree, "max_degree", 0, basis.MAX_DEGREE),
        max_cells,
    )
    rounds = checks.integer(max_rounds, "max_rounds", 1)
    try:
        with np.errstate(all="ignore"), ProgressBar(progress, discrete.comm) as bar:
            return loop.run(discrete, _options.start(guess), rounds, bar)
    except KeyboardInterrupt:
        raise interrupt(loop.best_so_far(INTERRUPTED, *settings.latest)) from None
    finally:
        settings.latest.clear()


@dataclass
class _Level:
    """One solution, and what is known of its error."""

    result: Result
    error: ErrorEstimate
    fine: Curves
    floor: float  #: What round-off and the optimisers leave uncertain.
    errors: Array  #: Each cell's part of the error, without sign.
    layers: Array

    @property
    def bound(self) -> float:
        """A safe figure for the error: cancellation between cells is only partly trusted."""
        return 2 * abs(self.error.cost) + self.errors.sum() / 2 + self.floor


class _Loop:
    def __init__(
        self, settings: Settings, tolerance: float, absolute: float, max_degree: int, max_cells: int
    ) -> None:
        self._settings, self._tolerance, self._absolute = settings, tolerance, absolute
        self._max_degree, self._max_cells = max_degree, max_cells
        self._began = time.perf_counter()
        self._history: list[Round] = []
        self._best: _Level | None = None

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _finish(self, level: _Level, converged: bool, message: str) -> Solution:
        ending = dict(converged=converged, message=message, seconds=self._seconds())
        return Solution(replace(level.result, history=tuple(self._history), **ending), level.error)

    def best_so_far(self, message: str, run: Run | None = None) -> Solution | None:
        if self._best:
            return self._finish(self._best, False, message)
        if run is None:
            return None
        return Solution(replace(Result.of(run, self._seconds()), converged=False, message=message))

    def _allowed(self, level: _Level) -> tuple[float, bool]:
        """Return the error that the cost may have, and whether the cost is zero as far as is known."""
        size = abs(level.result.cost + level.error.cost)
        zero = bool(size <= level.bound <= 20 * level.floor)
        return max(
            self._tolerance * size, self._absolute, 20 * level.floor * (size <= level.bound)
        ), zero

    def run(
        self, problem: Transcription, guess: Guess | Curves, rounds: int, bar: ProgressBar
    ) -> Solution:
        arcs: list[list[Arc]] | None = None
        failures = idle = 0
        reason = f"it used all of max_rounds = {rounds}"
        for _ in range(rounds):
            run = self._solve(problem, guess, arcs)
            try:
                if not run.converged:
                    raise ConvergenceError(failure_message(run))
                level = self._assess(run)
            except ConvergenceError as error:
                failures += 1
                if run.final or failures > 2 or 3 * problem.cells > self._max_cells:
                    raise ConvergenceError(str(error), self.best_so_far(str(error), run)) from None
                problem, arcs = problem.on(subdivide(problem.nodes, 3)), None
                continue

            allowed, zero = self._allowed(level)
            better = (
                not self._best or level.bound < 0.7 * self._best.bound or self._best.layers.any()
            )
            idle = 0 if better or level.layers.any() else idle + 1
            self._best = level if better else self._best
            self._record(level, run, allowed, bar)
            met = level.bound <= allowed and not level.layers.any()
            following, next_arcs = self._next(level, allowed)
            # One more round puts nodes on the junctions, if that has not been tried yet.
            settled = arcs is not None or not np.concatenate(junctions(level.fine)).size
            if met and (
                settled or following.cells > self._max_cells or len(self._history) == rounds
            ):
                outcome = f"converged to a relative tolerance of {self._tolerance:g}"
                if allowed > self._tolerance * abs(level.result.cost + level.error.cost):
                    outcome = f"converged to an absolute error of {level.bound:.1e}"
                    outcome += ", within which the cost is zero" * zero
                return self._finish(level, True, outcome)
            if self._best and allowed < self._best.floor > self._best.bound / 10:
                reason = "round-off and the optimiser's own accuracy allow no better"
            elif following.cells > self._max_cells:
                reason = f"the next mesh would exceed the budget of max_cells = {self._max_cells}"
            elif idle >= 7:
                reason = "refinement has stopped lowering the error"
            else:
                problem, arcs, guess = following, next_arcs, level.fine
                continue
            break
        message = f"the tolerance {self._tolerance:g} was not met, since {reason}"
        if self._best:
            cost, bound = self._best.result.cost, self._best.bound
            message += f". The best cost is {cost:.12g}, with an error of perhaps {bound:.1e}"
        raise ConvergenceError(f"T{message[1:]}.", self.best_so_far(message, run))

    def _solve(self, problem: Transcription, guess: Guess | Curves, arcs: Any) -> Run:
        settings, problem = self._settings, lower_control_degree(problem) or problem
        if arcs and isinstance(guess, Curves) and settings.method in ("auto", INTERIOR_POINT):
            switched = with_switches(problem, arcs, _data_times(problem))
            if switched:
                run = attempt(switched, settings, INTERIOR_POINT, transfer(guess, switched), 1e-7)
                if run.converged:
                    return run
        return optimise(problem, settings, guess)

    def _assess(self, run: Run) -> _Level:
        result = Result.of(run, 0.0)
        error, enriched = estimate(result.curves)
        fine, nodes = curves_of(enriched), result.curves.nodes
        terms = (fine.point.weights * abs(fine.point.flow[..., -1])).sum() + abs(
            fine.point.terminal[0]
        )
        noise = 1e-15 * max(fine.scales.cost, terms)
        floor = noise + max(run.gap, enriched.gap)
        level = _Level(
            result, error, fine, floor, abs(error.indicators), guards.layers(fine, nodes)
        )
        if level.bound <= self._allowed(level)[0]:
            level.errors += guards.unseen(fine, nodes)
        return level

    def _record(self, level: _Level, run: Run, allowed: float, bar: ProgressBar) -> None:
        cells, degree, cost = run.problem.cells, run.problem.scheme.degree, level.result.cost
        spent = self._seconds() - sum(earlier.seconds for earlier in self._history)
        self._history.append(Round(cells, degree, cost, level.error.cost, run.iterations, spent))
        digits_left = np.log10(level.bound / allowed)
        bar.update(
            np.nan_to_num(1 - digits_left / max(1, -np.log10(self._tolerance))),
            f"round {len(self._history)}: {cells} cells of degree {degree}, "
            f"cost {cost:.12g}, estimated error {level.error.cost:.1e}",
        )

    def _next(self, level: _Level, allowed: float) -> tuple[Transcription, list[list[Arc]]]:
        """Return the next discrete problem, and the arcs that its nodes were placed for."""
        curves, fine = level.result.curves, level.fine
        problem, degree = curves.problem, curves.problem.scheme.degree
        nodes = guards.moved(curves.nodes, fine)
        times = np.sort(np.concatenate(junctions(fine)))
        position = np.interp(times, nodes, np.arange(len(nodes)))
        # A junction within a cell is cured by a node. Beside one that has its node, split.
        astray = abs(position - np.rint(position)) > 0.02
        rough = np.isin(np.arange(problem.cells), np.floor(position[astray]))
        gains = np.where(level.layers, 1, gain_per_degree(curves))
        marks = mark(level.errors, allowed / 4, degree, self._max_degree, gains, rough)
        marks.parts[rough] = np.minimum(marks.parts[rough], 2)
        marks.parts[level.layers] = 4
        nodes = refine(nodes, marks, times, _data_times(problem))
        return problem.on(nodes, basis.scheme(marks.degree)), control_arcs(fine)


def _data_times(problem: Transcription) -> Array:
    return breakpoints(problem.problem, problem.nodes[-1], kinks=True)
