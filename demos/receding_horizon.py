"""Warm starts: predictive control of an upright pendulum.

Every 0.1 s, from the measured state, solve

    minimise    ∫ θ² + ω² + u² dt  over the next 4 s
    subject to  θ' = ω,  ω' = sin θ + u,  −1.5 ≤ u ≤ 1.5,

and apply the first part of the control. Each solve starts from the last and compiles nothing.

Source: a textbook model. Reference value: with an exact model and a long horizon, the cost that
the loop runs up is the open-loop optimum, 4.492.
"""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from ufl import sin

import dgtime_ocp as ocp

STEP, HORIZON = 0.1, 4.0

problem = ocp.Problem(
    dynamics=lambda t, x, u: [x[1], sin(x[0]) + u[0]],
    running_cost=lambda t, x, u: x[0] ** 2 + x[1] ** 2 + u[0] ** 2,
    initial_state=[1.2, 0.0],
    final_time=HORIZON,
    control_bounds=[(-1.5, 1.5)],
)


def solve(steps: int = 80) -> tuple[np.ndarray, list[int]]:
    """Return rows of t, θ, ω and u, and the iterations of each solve."""
    state, plan = np.array(problem.initial_state), None
    rows, iterations = [], []
    for now in STEP * np.arange(steps):
        ahead = problem.replace(initial_state=state, initial_time=now, final_time=now + HORIZON)
        plan = ocp.solve(ahead, mesh=20, guess=plan)
        plant = ocp.simulate(ahead.replace(final_time=now + STEP), plan.control, mesh=2)
        times = np.linspace(now, now + STEP, 11)
        rows.append(np.column_stack([times, plant(times), plan.control(times)]))
        iterations.append(plan.iterations)
        state = plant(now + STEP)
    return np.concatenate(rows), iterations


def closed_loop_cost(rows: np.ndarray) -> float:
    return float(np.trapezoid((rows[:, 1:] ** 2).sum(axis=1), rows[:, 0]))


def main() -> Figure:
    rows, iterations = solve()
    print(f"closed-loop cost {closed_loop_cost(rows):.4f}")
    print(f"iterations: {iterations[0]} at first, then {np.mean(iterations[1:]):.1f} on average")
    figure, panel = pyplot.subplots(figsize=(6.4, 3.6), layout="constrained")
    panel.plot(rows[:, 0], rows[:, 1:], label=["angle", "rate", "torque"])
    panel.set_xlabel("t")
    panel.legend()
    return figure


if __name__ == "__main__":
    from demos.display import show

    show(main)
