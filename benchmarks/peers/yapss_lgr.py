"""YAPSS: Legendre-Gauss-Radau collocation, with derivatives from CasADi, solved by IPOPT."""

from typing import Any

import numpy as np
import yapss
import yapss.math

from ..case import Case
from ..outcome import Outcome
from . import IPOPT_OPTIONS, cost_unit, state_units


def solve(case: Case, cells: int, *, stages: int = 4, tolerance: float = 1e-8) -> Outcome:
    """State a case in YAPSS and solve it on equal segments."""
    m, x, u = yapss.math, np.array(case.initial_state), case.starting_control()
    problem = yapss.Problem(
        name="benchmark",
        nx=[len(x)],
        nu=[len(u)],
        nq=[1 if case.running_cost else 0],
        nh=[len(case.nonpositive(np, 0.0, x, u)) if case.nonpositive else 0],
        nd=len(case.zero_at_end(np, 0.0, x)) if case.zero_at_end else 0,
    )

    def objective(arg: Any) -> None:
        phase = arg.phase[0]
        cost = phase.integral[0] if case.running_cost else 0.0
        if case.terminal_cost:
            cost += case.terminal_cost(m, phase.final_time, phase.final_state)
        arg.objective = cost

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        at = (m, phase.time, phase.state, phase.control)
        phase.dynamics[:] = case.dynamics(*at)
        if case.running_cost:
            phase.integrand[0] = case.running_cost(*at)
        if case.nonpositive:
            phase.path[:] = case.nonpositive(*at)

    problem.functions.objective, problem.functions.continuous = objective, continuous
    if zero := case.zero_at_end:

        def discrete(arg: Any) -> None:
            arg.discrete[:] = zero(m, arg.phase[0].final_time, arg.phase[0].final_state)

        problem.functions.discrete = discrete
        problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0.0

    bounds, guess = problem.bounds.phase[0], problem.guess.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0.0
    bounds.final_time.lower, end, bounds.final_time.upper = case.horizon
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = x
    bounds.control.lower[:], bounds.control.upper[:] = np.transpose(case.bounds)
    bounds.path.upper[:] = 0.0
    guess.time = [0.0, end]
    guess.state = case.starting_state([0.0, end]).T
    guess.control = np.transpose([u, u])

    scale = problem.scale.phase[0]
    scale.state[:] = scale.dynamics[:] = state_units(case)
    scale.integral[:] = cost_unit(case, 1)
    problem.scale.objective = cost_unit(case, cells)

    problem.spectral_method = "lgr"
    problem.mesh.phase[0].collocation_points = [stages] * cells
    problem.mesh.phase[0].fraction = [1 / cells] * cells
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    for name, value in {**IPOPT_OPTIONS, "tol": tolerance}.items():
        setattr(problem.ipopt_options, name, value)
    solution = problem.solve()
    if solution.nlp_info.ipopt_status not in (0, 1):  # solved, or solved to an acceptable level
        raise RuntimeError(f"IPOPT status {solution.nlp_info.ipopt_status}")
    return Outcome(float(solution.objective), cells)
