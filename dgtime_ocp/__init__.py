"""Optimal control of ODEs by discontinuous Galerkin in time, on Firedrake."""

try:
    import firedrake as _firedrake  # noqa: F401
except ModuleNotFoundError as _error:
    if _error.name != "firedrake":
        raise
    raise ModuleNotFoundError(
        "dgtime_ocp needs Firedrake, which this Python does not have. Install it as "
        "https://www.firedrakeproject.org/install.html describes, or on Debian and Ubuntu run "
        "your script with scripts/python from a checkout of dgtime_ocp, which builds it.",
        name="firedrake",
    ) from _error

from ._adaptivity.loop import solve_adaptive
from ._analysis.arcs import Arc
from ._analysis.optimality import Optimality
from ._discretization.forms import upwind_form
from ._discretization.trajectory import Trajectory
from ._errors import ConvergenceError, ProblemError
from ._explicit import DerivativeComparison, Derivatives, Discretization, compare_derivatives
from ._output.reports import History
from ._problem.quantities import Free, Guess, at_least, at_most, equal
from ._problem.series import Series
from ._problem.statement import Problem
from ._solution import PathMultipliers, Solution, load
from ._solve import simulate, solve
from ._strategy.estimate import ErrorEstimate
from ._study.levels import refinement_study
from ._study.study import Study, StudyRow

__all__ = [
    "Problem",
    "Free",
    "Series",
    "equal",
    "at_most",
    "at_least",
    "solve",
    "solve_adaptive",
    "simulate",
    "Guess",
    "Solution",
    "Trajectory",
    "Arc",
    "PathMultipliers",
    "Optimality",
    "ErrorEstimate",
    "History",
    "load",
    "refinement_study",
    "Study",
    "StudyRow",
    "Discretization",
    "Derivatives",
    "compare_derivatives",
    "DerivativeComparison",
    "upwind_form",
    "ProblemError",
    "ConvergenceError",
]
