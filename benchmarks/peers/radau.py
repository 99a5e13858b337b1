"""Radau collocation in CasADi: the part that IPOPT and fatrop share."""

import time
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ..case import Case, FreeTime
from ..outcome import Outcome
from . import cost_unit, state_units


@cache
def _functions(case: Case, stages: int) -> tuple[ca.Function, ca.Function]:
    """Build the functions that do not depend on the mesh, once, as our kernels are."""
    unit = state_units(case)
    points = ca.collocation_points(stages, "radau")
    derivative, _, weights = ca.collocation_coeff(points)
    node, index, h, t = ca.SX.sym("node", len(unit)), *(ca.SX.sym(name) for name in "iht")
    x, u = ca.SX.sym("x", len(unit), stages), ca.SX.sym("u", len(case.bounds), stages)
    slopes = ca.horzcat(node, x) @ derivative
    residuals, path, cost = [], [], ca.SX(0)
    for i, point in enumerate(points):
        at = (ca, (index + point) * h, x[:, i] * unit, u[:, i])
        residuals.append(slopes[:, i] - h * ca.vertcat(*case.dynamics(*at)) / unit)
        if case.nonpositive:
            path += case.nonpositive(*at)
        if case.running_cost:
            cost += h * weights[i] * case.running_cost(*at)
    zero = case.zero_at_end(ca, t, node * unit) if case.zero_at_end else []
    end_cost = case.terminal_cost(ca, t, node * unit) if case.terminal_cost else 0
    none = ca.SX(0, 1)
    outputs = [ca.vertcat(*residuals), ca.vertcat(none, *path), cost]
    return (
        ca.Function("cell", [node, ca.veccat(x, u), index, h], outputs, {"cse": True}),
        ca.Function("end", [node, t], [ca.vertcat(none, *zero), ca.SX(end_cost)]),
    )


class Radau:
    """Radau IIA collocation of a case on a uniform mesh, with a control value at every stage.

    The unknowns of a cell are its scaled state at every stage, then its control at every stage.
    The state at the last stage is the state at the end of the cell.

    Attributes
    ----------
    guess, lower, upper
        Arrays of the unknowns, with a row for each cell.
    """

    def __init__(self, case: Case, cells: int, stages: int) -> None:
        self.cells = cells
        self.free_time = isinstance(case.final_time, FreeTime)
        self.states = d = len(case.initial_state)
        self.units = state_units(case)
        self.initial_state = ca.DM(case.initial_state / self.units)
        self.last_stage = slice((stages - 1) * d, stages * d)
        self._cost_unit = cost_unit(case, cells)
        self._cell, self._end = _functions(case, stages)

        def unknowns(state: Any, control: Any) -> np.ndarray:
            state = np.broadcast_to(state / self.units, (cells, stages, d)).reshape(cells, -1)
            return np.hstack([state, np.tile(control, (cells, stages))])

        points = ca.collocation_points(stages, "radau")
        times = np.add.outer(np.arange(cells), points) * case.horizon.guess / cells
        lower, upper = np.transpose(case.bounds)
        self.guess = unknowns(case.starting_state(times), case.starting_control())
        self.lower, self.upper = unknowns(-np.inf, lower), unknowns(np.inf, upper)

    def terms(
        self, starts: ca.MX, unknowns: ca.MX, final_state: ca.MX, final_time: ca.MX | ca.DM
    ) -> tuple[ca.MX, ca.MX, ca.MX, ca.MX]:
        """Return the cost, the residuals, the path constraints and the terminal constraints.

        Arguments and results have a column for each cell. The final time is a scalar, or a row
        with a copy for each node.
        """
        h = (final_time if final_time.is_scalar() else final_time[:-1]) / self.cells
        indices = ca.DM(np.arange(self.cells)).T
        residuals, path, costs = self._cell.map(self.cells)(starts, unknowns, indices, h)
        zero, end_cost = self._end(final_state, final_time[-1])
        return (ca.sum2(costs) + end_cost) / self._cost_unit, residuals, path, zero

    def run(self, solver: ca.Function, **arguments: Any) -> Outcome:
        """Call a solver of this transcription, and time the call."""
        start = time.perf_counter()
        result = solver(**arguments)
        seconds = time.perf_counter() - start
        statistics = solver.stats()
        if not statistics["success"]:
            raise RuntimeError(f"return status {statistics['return_status']}")
        return Outcome(float(result["f"]) * self._cost_unit, self.cells, seconds)
