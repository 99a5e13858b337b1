"""Problems with known solutions that several test files use."""

import numpy as np
import ufl

import dgtime_ocp as ocp
from demos import paper_linear, paper_nonlinear, van_der_pol

LINEAR, LINEAR_EXACT, LINEAR_COST = paper_linear.problem, paper_linear.EXACT, 0.19290929809317
NONLINEAR, NONLINEAR_COST = paper_nonlinear.problem, 0.64465817601009
VAN_DER_POL = van_der_pol.problem

#: Nonlinear, with two states and controls, an unsymmetric fₓ, and t and parameters throughout.
COUPLED = ocp.Problem(
    dynamics=lambda t, x, u, p: [
        -x[0] * x[1] + u[0] * ufl.cos(t) + p.k * x[1] * u[1],
        ufl.sin(x[0]) - 0.5 * x[1] + u[0] * u[1] / 4 + p.push,
    ],
    running_cost=lambda t, x, u, p: x[0] ** 2 + t * x[1] ** 2 + x[0] * u[1] / 3 + u**2,
    terminal_cost=lambda t, x, p: p.k * t * x[0] * x[1] + x[1] ** 4 + p.push * x[0],
    initial_state=[1.0, -0.5],
    initial_time=0.5,
    final_time=2.0,
    control_bounds=[(-0.2, None), (None, None)],
    parameters={"k": 0.7, "push": ocp.Series([0, 1, 1.4, 3], [0.0, 0.3, -0.2, 0.1], "cubic")},
)
GRADED = 0.5 + 1.5 * np.linspace(0, 1, 8) ** 2


def mass(**changes):
    """A unit mass at rest, with the control's energy as the cost."""
    statement = dict(
        dynamics=lambda t, x, u: [x[1], u[0]],
        running_cost=lambda t, x, u: u[0] ** 2,
        initial_state=[0, 0],
        final_time=1,
    )
    return ocp.Problem(**statement | changes)


def least_time(brake):
    """From rest to rest over a unit distance. Returns the problem, the switch and the time."""
    problem = mass(
        running_cost=None,
        terminal_cost=lambda t, x: t,
        final_time=ocp.Free(3.0, 0.1, 10.0),
        control_bounds=[(-brake, 1)],
        terminal_constraints=lambda t, x: ocp.equal(x, [1, 0]),
    )
    switch = np.sqrt(2 * brake / (1 + brake))
    return problem, switch, switch * (1 + 1 / brake)


def manufactured(upper=None):
    """Return a problem whose optimal control is min(1 − t³, upper), with its exact solution.

    The state is pulled towards a target that makes λ = 1 − t³ the adjoint.
    """
    cap = np.inf if upper is None else upper
    kink = 0.0 if upper is None else (1 - upper) ** (1 / 3)

    def state(t, larger=max, smaller=min):
        late = larger(t, kink)
        return (upper or 0) * smaller(t, kink) + late - kink - (late**4 - kink**4) / 4

    def cost(t, x, u):
        target = state(t, ufl.max_value, ufl.min_value) + 3 * t**2
        return ((x[0] - target) ** 2 + u[0] ** 2) / 2

    problem = ocp.Problem(
        dynamics=lambda t, x, u: u[0],
        running_cost=cost,
        initial_state=0,
        final_time=1,
        control_bounds=[(None, upper)],
    )
    exact = {"state": state, "control": lambda t: min(1 - t**3, cap), "adjoint": lambda t: 1 - t**3}
    return problem, exact


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]
