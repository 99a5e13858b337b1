"""Time a solve: the best of a few repeats, with a cap on the peers."""

import gc
import math
import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

from .outcome import Outcome

REPEATS = 5
REPEAT_SECONDS = 0.5  # no repeat starts once the runs so far have taken this long


@dataclass(frozen=True)
class Timing:
    """A solve that finished, that failed, or that was stopped after ``seconds``."""

    seconds: float = math.inf
    outcome: Outcome | None = None
    failure: str = ""
    capped: bool = False

    @property
    def finished(self) -> bool:
        """Whether the solve ended with an acceptable answer."""
        return self.outcome is not None and not self.failure

    def checked(self, error: Callable[[float], float], allowed: float) -> "Timing":
        """Return this timing, turned into a failure if the error of its cost is too large."""
        if self.outcome is None or error(self.outcome.cost) <= allowed:
            return self
        return replace(self, failure=f"cost off by {error(self.outcome.cost):.0e}")

    def solve_alone(self) -> "Timing":
        """Return this timing without the set-up."""
        if self.capped:
            return Timing(failure=f"set-up and solve over {self.seconds:g} s")
        if self.outcome is None or self.outcome.solve_seconds is None:
            return self
        return replace(self, seconds=self.outcome.solve_seconds)


def fastest(timings: Iterable[Timing]) -> Timing:
    """Return the fastest timing that finished, or else a capped one, or else a failure."""
    return min(timings, key=lambda t: (not t.finished, not t.capped, t.seconds))


def _runs(solve: Callable[[], Outcome], repeats: int) -> Iterator[Timing]:
    spent = 0.0
    for _ in range(repeats):
        start = time.perf_counter()
        try:
            outcome = solve()
        except Exception as error:
            yield Timing(failure=" ".join(f"{type(error).__name__}: {error}".split())[:100])
            return
        seconds = time.perf_counter() - start
        yield Timing(seconds, outcome)
        spent += seconds
        if spent > REPEAT_SECONDS:
            return


def measure(solve: Callable[[], Outcome], repeats: int = REPEATS) -> Timing:
    """Return the best time of a solve, or its failure if any repeat fails."""
    runs = list(_runs(solve, repeats))
    return fastest(runs) if runs[-1].finished else runs[-1]


def measure_capped(solve: Callable[[], Outcome], cap: float, repeats: int = REPEATS) -> Timing:
    """Measure in a fork of this process, which has the same core and the same loaded libraries.

    Only a process can be stopped in the middle of a peer's compiled code. The clock runs inside
    the fork, and this process sleeps meanwhile.
    """

    def work(sender: Connection) -> None:
        gc.freeze()  # do not charge the peer for collecting among Firedrake's objects
        for timing in _runs(solve, repeats):
            sender.send(timing)

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=work, args=(sender,))
    process.start()
    sender.close()
    runs = []
    try:
        while receiver.poll(cap):
            runs.append(receiver.recv())
        runs.append(Timing(cap, capped=True))
    except EOFError:
        process.join()
        runs.append(Timing(failure=f"crashed with exit code {process.exitcode}"))
    finally:
        process.kill()
        process.join()
        receiver.close()
    return fastest(runs)
