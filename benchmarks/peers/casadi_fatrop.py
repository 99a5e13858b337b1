"""Radau collocation in CasADi, solved by fatrop, which exploits the stages by a Riccati sweep."""

import casadi as ca
import numpy as np

from ..case import Case
from ..outcome import Outcome
from .radau import Radau

SETTINGS = [{"expand": False}, {"expand": True}]


def solve(
    case: Case, cells: int, *, stages: int = 4, tolerance: float = 1e-8, expand: bool = False
) -> Outcome:
    """Transcribe a case, build the solver and solve.

    fatrop needs the problem in stages. Its state is the value at the start of a cell, with the
    final time if that is free, and its control is all the unknowns of that cell.
    """
    radau = Radau(case, cells, stages)
    d, carried = radau.states, radau.states + radau.free_time
    blocks = ca.MX.sym("blocks", carried + radau.guess.shape[1], cells)
    last = ca.MX.sym("last", carried)
    nodes, unknowns = ca.horzcat(blocks[:carried, :], last), blocks[carried:, :]
    final_time = nodes[d, :] if radau.free_time else ca.DM(case.final_time)
    cost, residuals, path, zero = radau.terms(nodes[:d, :-1], unknowns, last[:d], final_time)
    gaps = nodes[:, 1:] - ca.vertcat(unknowns[radau.last_stage, :], nodes[d:, :-1])
    rows = ca.vertcat(gaps, residuals, path)
    initial = nodes[:d, 0] - radau.initial_state
    program = {
        "x": ca.veccat(blocks, last),
        "f": cost,
        "g": ca.veccat(rows[:, 0], initial, rows[:, 1:], zero),
    }
    row = [True] * (carried + residuals.size1()) + [False] * path.size1()
    equality = row + [True] * d + row * (cells - 1) + [True] * zero.numel()
    per_cell = residuals.size1() + path.size1()
    options = {
        "expand": expand,
        "print_time": False,
        "calc_lam_p": False,
        "equality": equality,
        "structure_detection": "manual",
        "N": cells,
        "nx": [carried] * (cells + 1),
        "nu": [unknowns.size1()] * cells + [0],
        "ng": [per_cell + d] + [per_cell] * (cells - 1) + [zero.numel()],
        "fatrop": {"print_level": 0, "tol": tolerance},
    }

    def in_stages(at_nodes: np.ndarray, in_cells: np.ndarray) -> np.ndarray:
        return np.append(np.hstack([at_nodes[:-1], in_cells]), at_nodes[-1])

    guess, lower, upper = (np.full((cells + 1, carried), v) for v in (0.0, -np.inf, np.inf))
    guess[:, :d] = case.starting_state(np.linspace(0, case.horizon.guess, cells + 1)) / radau.units
    lower[0, d:], guess[:, d:], upper[0, d:] = case.horizon
    return radau.run(
        ca.nlpsol("solver", "fatrop", program, options),
        x0=in_stages(guess, radau.guess),
        lbx=in_stages(lower, radau.lower),
        ubx=in_stages(upper, radau.upper),
        lbg=np.where(equality, 0.0, -np.inf),
        ubg=0.0,
    )
