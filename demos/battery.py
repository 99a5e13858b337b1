"""Data as a series: a home battery under hourly prices.

    minimise    ∫₀²⁴ price(t)·(u + 0.1u²) dt
    subject to  E' = u,  E(0) = E(24) = 2,  0 ≤ E ≤ 8,  −3 ≤ u ≤ 3.

E is the stored energy in kWh, u the charging power in kW, and 0.1u² the loss. The mesh gets a
node wherever the price jumps.

Source: the prices are made up. The best power is constant in each hour, so a quadratic program
in 24 numbers gives the reference cost: −1.67338.
"""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

import dgtime_ocp as ocp

CENTS = [
    *(18, 16, 15, 14, 15, 19, 27, 34, 32, 26, 21, 17),
    *(13, 12, 14, 19, 28, 39, 44, 40, 31, 25, 21, 19),
]
price = ocp.Series(np.arange(25), np.array([*CENTS, CENTS[-1]]) / 100, kind="previous")

problem = ocp.Problem(
    dynamics=lambda t, x, u, p: u[0],
    running_cost=lambda t, x, u, p: p.price * (u[0] + 0.1 * u[0] ** 2),
    initial_state=2.0,
    final_time=24.0,
    parameters={"price": price},
    control_bounds=[(-3, 3)],
    state_bounds=[(0, 8)],
    terminal_constraints=lambda t, x, p: [ocp.equal(x[0], 2)],
    states=["energy (kWh)"],
    controls=["power (kW)"],
)


def solve() -> ocp.Solution:
    return ocp.solve(problem)


def main() -> Figure:
    solution = solve()
    print(solution)
    figure, panels = pyplot.subplots(3, sharex=True, figsize=(6.4, 5), layout="constrained")
    panels[0].step(price.times, price.values, where="post")
    panels[0].set_ylabel("price per kWh")
    solution.plot(panels[1:])
    return figure


if __name__ == "__main__":
    from demos.display import show

    show(main)
