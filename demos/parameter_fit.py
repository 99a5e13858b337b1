"""A fit with no control: the rates of two consecutive reactions.

    minimise    ∫₀⁶ (b − measured(t))² dt  over k₁ and k₂
    subject to  a' = −k₁a,  b' = k₁a − k₂b,  a(0) = 1,  b(0) = 0.

Source: the samples are made up, from the closed form with noise of size 0.005 added.
Reference values: k₁ = 1.3 and k₂ = 0.4, which the fit should find to about 1%.
"""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

import dgtime_ocp as ocp

times = np.linspace(0, 6, 61)
samples = 1.3 / (1.3 - 0.4) * (np.exp(-0.4 * times) - np.exp(-1.3 * times))
samples += np.random.default_rng(1).normal(0, 0.005, len(times))

problem = ocp.Problem(
    dynamics=lambda t, x, u, p: [-p.k1 * x[0], p.k1 * x[0] - p.k2 * x[1]],
    running_cost=lambda t, x, u, p: (x[1] - p.measured) ** 2,
    initial_state=[1.0, 0.0],
    final_time=6.0,
    parameters={
        "k1": ocp.Free(3.0, lower=0),
        "k2": ocp.Free(1.0, lower=0),
        "measured": ocp.Series(times, samples),
    },
    states=["a", "b"],
    controls=0,
)


def solve() -> ocp.Solution:
    return ocp.solve(problem)


def main() -> Figure:
    solution = solve()
    print(solution)
    figure, panel = pyplot.subplots(figsize=(6.4, 3.6), layout="constrained")
    solution.plot(panel)
    panel.plot(times, samples, "k.", markersize=4)
    return figure


if __name__ == "__main__":
    from demos.display import show

    show(main)
