"""The other solvers, one to a module, each with a function ``solve(case, ...) -> Outcome``."""

import numpy as np

from ..case import Case

IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "linear_solver": "mumps",
    "bound_relax_factor": 0.0,  # by default every bound is 1e-8 wider, which shows in the cost
    "mumps_pivot_order": 0,  # with the next, ten times faster on the chain than the defaults
    "mumps_permuting_scaling": 0,
    "fast_step_computation": "yes",  # do not check the residual of each linear solve
}


def state_units(case: Case) -> np.ndarray:
    """Return the typical size of each state. The peers need it on the tuberculosis model."""
    return np.maximum(1.0, np.abs(case.initial_state))


def cost_unit(case: Case, cells: int) -> float:
    """Return the unit of cost that makes one tolerance mean the same on every mesh.

    An interior-point method misses the cost by its barrier parameter times the number of bounds.
    """
    return max(1.0, abs(case.cost)) / cells
