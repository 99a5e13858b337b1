"""Newton's equations for state, control, free quantities and adjoint together."""

from typing import NamedTuple

import numpy as np

from .._blocks.cells import CellBlocks
from .._blocks.riccati import Riccati, condense
from .._discretization.evaluation import Gradient, Hessian, contract, pull_back, push_forward
from .._discretization.transcription import Transcription
from .._problem.checks import Array


class Step(NamedTuple):
    primal: Gradient
    adjoint: Array
    sites: Array  #: The change of z at the sites.
    end: Array  #: The change of the final state and the free quantities.


class NewtonSystem:
    """A Hessian on the linearised state equation, condensed once and factorised on demand."""

    def __init__(self, problem: Transcription, blocks: CellBlocks, hessian: Hessian) -> None:
        self._problem, self._blocks, self._hessian = problem, blocks, hessian
        self.condensed = condense(blocks, np.ascontiguousarray(hessian.sites))

    def factorise(self, diagonal: Array, fixed: Array, condensed: Array | None = None) -> bool:
        """Factorise, and say whether the Hessian is positive definite where it may move.

        `diagonal` is added to it. Like `fixed`, it lists the control coefficients and then the
        free quantities. `condensed` replaces the cell matrices.
        """
        problem, end = self._problem, self._hessian.end
        count = len(diagonal) - problem.frees
        start = np.empty((0, 0))
        if problem.frees:
            end = end + np.diag(np.concatenate([np.zeros(problem.states), diagonal[count:]]))
            start = np.vstack([problem.initial_slope, np.eye(problem.frees)])[:, ~fixed[count:]]
        cells = self.condensed if condensed is None else condensed
        self._riccati = Riccati(self._blocks, cells, end, diagonal, fixed, start)
        return self._riccati.definite

    def solve_control(self, gradient: Array) -> Array:
        """Return minus the inverse of the reduced Hessian applied to a reduced gradient."""
        problem = self._problem
        shift = np.zeros((problem.cells, problem.states))
        w, _ = self._riccati.solve(None, gradient, np.zeros(problem.frees), shift)
        return w[:, self._blocks.carried :].reshape(gradient.shape)

    def solve(self, gradient: Gradient, defect: Array) -> Step:
        """Return the step that cancels the Lagrangian's gradient and the state's defect."""
        problem, blocks = self._problem, self._blocks
        right, nothing = blocks.reference.right, np.zeros(blocks.carried)
        state = blocks.solve_cells(-defect)
        offset = Gradient(state, np.zeros_like(gradient.control), nothing[problem.states :])
        sites, _ = push_forward(problem, offset, problem.sites)
        extra = pull_back(problem, contract(sites, self._hessian.sites), nothing)
        total = gradient.plus(extra)
        w, slopes = self._riccati.solve(total.state, total.control, total.free, right @ state)

        control = w[:, blocks.carried :].reshape(gradient.control.shape)
        step = Gradient(blocks.expand(w, state), control, w[0, problem.states : blocks.carried])
        sites, end = push_forward(problem, step, problem.sites)
        force = gradient.state + right[:, None] * slopes[:, None]
        force += pull_back(problem, contract(sites, self._hessian.sites), nothing).state
        return Step(step, -blocks.solve_cells(force, transposed=True), sites, end)
