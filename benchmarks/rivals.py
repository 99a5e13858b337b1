"""Time the peers on a uniform mesh, each with the fastest of its settings."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from .case import Case
from .outcome import Outcome
from .peers import casadi_fatrop, casadi_ipopt, yapss_lgr
from .problems import CASES
from .timing import REPEATS, Timing, fastest, measure_capped

TUNING_CELLS, TUNING_CAP = 100, 5

# On Goddard's singular arc the peers creep for many iterations towards 1e-8, while at 1e-6 they
# already have all the known digits of the cost.
TOLERANCES = {CASES["goddard"]: 1e-6}


def allowed_error(case: Case, cells: int) -> float:
    """Return how close to the reference every solver's cost must come on a uniform mesh."""
    return max(case.rtol, 2e-5 if cells >= 200 else 2e-3)


class Rival:
    """A peer, and the setting that has served it best on each case."""

    def __init__(
        self, name: str, solve: Callable[..., Outcome], settings: Sequence[dict[str, Any]] = ({},)
    ) -> None:
        self.name = name
        self._solve, self._settings = solve, settings
        self._best: dict[Case, dict[str, Any]] = {}
        solve(CASES["choi_linear"], 2)  # load the peer's libraries before any clock runs

    def timed(
        self, case: Case, cells: int, cap: float, repeats: int = REPEATS, **setting: Any
    ) -> Timing:
        """Time a solve with one setting, the peer's first unless given."""
        if case in TOLERANCES:
            setting["tolerance"] = TOLERANCES[case]
        solve = partial(self._solve, case, cells, **setting)
        return measure_capped(solve, cap, repeats)

    def tuned(self, case: Case, cells: int, cap: float, allowed: float) -> Timing:
        """Try every setting, and return the fastest whose cost is within ``allowed``."""
        return fastest(self._trials(case, cells, cap, allowed))

    def settled(self, case: Case, cells: int, cap: float) -> Timing:
        """Time only the setting that is the fastest on a mesh of ``TUNING_CELLS`` cells."""
        if case not in self._best and len(self._settings) > 1:
            trials = self._trials(case, TUNING_CELLS, TUNING_CAP, allowed_error(case, TUNING_CELLS))
            self._best[case] = self._settings[trials.index(fastest(trials))]
        return self.timed(case, cells, cap, **self._best.get(case, {}))

    def _trials(self, case: Case, cells: int, cap: float, allowed: float) -> list[Timing]:
        trials = []
        for setting in self._settings:
            trials.append(self.timed(case, cells, cap, **setting).checked(case.error, allowed))
            if trials[-1].finished:
                cap = min(cap, trials[-1].seconds + 0.2)  # a slower setting need not finish
        return trials


IPOPT = Rival("IPOPT", casadi_ipopt.solve, casadi_ipopt.SETTINGS)
FATROP = Rival("fatrop", casadi_fatrop.solve, casadi_fatrop.SETTINGS)
YAPSS = Rival("YAPSS", yapss_lgr.solve)
