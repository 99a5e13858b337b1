"""The other solvers, one to a module, each with a function ``solve(case, ...) -> Outcome``."""

import numpy as np

from ..case import Case

# IPOPT widens every bound by 1e-8 unless told not to, and that shows in the cost.
IPOPT_OPTIONS = {"print_level": 0, "sb": "yes", "linear_solver": "mumps", "bound_relax_factor": 0.0}


def state_units(case: Case) -> np.ndarray:
    """Return the typical size of each state. The peers need it on the tuberculosis model."""
    return np.maximum(1.0, np.abs(case.initial_state))


def cost_unit(case: Case, cells: int) -> float:
    """Return the unit of cost that makes one tolerance mean the same on every mesh.

    An interior-point method misses the cost by its barrier parameter times the number of bounds.
    """
    return max(1.0, abs(case.cost)) / cells
