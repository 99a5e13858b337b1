"""Radau collocation in CasADi, solved by IPOPT with MUMPS and exact second derivatives."""

import casadi as ca
import numpy as np

from ..case import Case
from ..outcome import Outcome
from . import IPOPT_OPTIONS
from .radau import Radau

# None of these is the fastest on every problem, so the benchmark tries them all.
SETTINGS = [
    {"expand": expand, "barrier": barrier}
    for expand in (False, True)
    for barrier in ("monotone", "adaptive")
]


def solve(
    case: Case,
    cells: int,
    *,
    stages: int = 4,
    tolerance: float = 1e-8,
    expand: bool = False,
    barrier: str = "monotone",
) -> Outcome:
    """Transcribe a case, build the solver and solve.

    The cell function is mapped over the mesh. ``expand`` unrolls the map, which makes the
    set-up slower and each iteration faster. ``barrier`` is IPOPT's ``mu_strategy``.
    """
    radau = Radau(case, cells, stages)
    unknowns = ca.MX.sym("unknowns", radau.guess.shape[1], cells)
    free = ca.MX.sym("T", int(radau.free_time))
    ends = unknowns[radau.last_stage, :]
    cost, residuals, path, zero = radau.terms(
        ca.horzcat(radau.initial_state, ends[:, :-1]),
        unknowns,
        ends[:, -1],
        free if radau.free_time else ca.DM(case.final_time),
    )
    program = {"x": ca.veccat(unknowns, free), "f": cost, "g": ca.veccat(residuals, zero, path)}
    options = {
        "expand": expand,
        "print_time": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "ipopt": {**IPOPT_OPTIONS, "tol": tolerance, "mu_strategy": barrier},
    }
    lower, guess, upper = ([value] * radau.free_time for value in case.horizon)
    return radau.run(
        ca.nlpsol("solver", "ipopt", program, options),
        x0=np.append(radau.guess, guess),
        lbx=np.append(radau.lower, lower),
        ubx=np.append(radau.upper, upper),
        lbg=np.repeat([0.0, -np.inf], [residuals.numel() + zero.numel(), path.numel()]),
        ubg=0.0,
    )
