"""Your own forms: `upwind_form` with pyadjoint's tape and `TAOSolver`.

    minimise    ½ ∫₀¹ x² + u² dt
    subject to  x' = −x + u,  x(0) = 1.

Nothing of the library is used but B(x, φ), so this is the place to start when a problem does
not fit `Problem`.

Source: Choi and Choi, section 7.1, in closed form. Reference cost: 0.19290929809317.
"""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from dgtime_ocp import upwind_form


def solve() -> tuple[float, fd.Function]:
    """Return the optimal cost and control."""
    space = fd.FunctionSpace(fd.UnitIntervalMesh(10), "DG", 3)
    x, u, phi = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    initial_value = 1.0 * phi * fd.ds(1)
    residual = upwind_form(x, phi) - (-x + u) * phi * fd.dx - initial_value

    with adjoint.set_working_tape() as tape:
        adjoint.continue_annotation()
        try:
            fd.solve(residual == 0, x)
            cost = fd.assemble((x**2 + u**2) / 2 * fd.dx)
        finally:
            adjoint.pause_annotation()
        functional = adjoint.ReducedFunctional(cost, adjoint.Control(u, "L2"), tape=tape)
        options = {"tao_type": "nls", "tao_nls_pc_type": "none", "tao_gatol": 1e-9}
        best = adjoint.TAOSolver(adjoint.MinimizationProblem(functional), options).solve()
        return float(functional(best)), best


def main() -> Figure:
    cost, control = solve()
    print(f"cost {cost:.12f}")
    times = np.linspace(0, 1, 101)
    values = fd.PointEvaluator(control.function_space().mesh(), times[:, None]).evaluate(control)
    figure, panel = pyplot.subplots(figsize=(6.4, 3.2), layout="constrained")
    panel.plot(times, values)
    panel.set(xlabel="t", ylabel="u")
    return figure


if __name__ == "__main__":
    from demos.display import show

    show(main)
