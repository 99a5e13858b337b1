"""Adaptivity: boundary layers of width 1 on a horizon of 10,000.

    minimise    ½ ∫ x² + u² dt
    subject to  x' = −x + u,  x(0) = 1.5,  x(10000) = 1.

Source: the hypersensitive problem of the GDOPT examples, in closed form.
Reference cost: 1.673097038856279.
"""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

import dgtime_ocp as ocp

problem = ocp.Problem(
    dynamics=lambda t, x, u: -x[0] + u[0],
    running_cost=lambda t, x, u: (x[0] ** 2 + u[0] ** 2) / 2,
    initial_state=1.5,
    final_time=10_000.0,
    terminal_constraints=lambda t, x: [ocp.equal(x[0], 1)],
)


def solve() -> ocp.Solution:
    return ocp.solve_adaptive(problem, tolerance=1e-8, progress=False)


def main() -> Figure:
    solution = solve()
    print(solution.history)
    figure, panels = pyplot.subplot_mosaic("ab;cc", figsize=(6.4, 5.5), layout="constrained")
    for name, start in (("a", 0), ("b", 9990)):
        times = np.linspace(start, start + 10, 200)
        panels[name].plot(times, solution.state(times))
        panels[name].plot(solution.nodes, solution.state(solution.nodes), "o", label="nodes")
        panels[name].set(xlim=(start, start + 10), xlabel="t", ylabel="x")
    panels["a"].legend()
    solution.history.plot(panels["c"])
    return figure


if __name__ == "__main__":
    from demos.display import show

    show(main)
