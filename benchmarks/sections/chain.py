"""A problem with many states."""

from collections.abc import Iterator

from ..comparison import compare
from ..probes import chain_start, empty_caches, in_subprocess
from ..problems import CHAIN
from ..report import duration, table, verdict
from ..rivals import IPOPT

CELLS = 200
COMPILE_SECONDS = 60


def run() -> Iterator[str]:
    yield "## A chain of 20 nonlinear oscillators: 40 states, 5 bounded controls"
    with empty_caches() as caches:
        first, second = in_subprocess(chain_start, CELLS, caches=caches)
    target = f"under {COMPILE_SECONDS} s: {verdict(first - second < COMPILE_SECONDS)}"
    yield table(
        ["first solve, empty caches", "second solve", "difference: compiling", "target"],
        [[duration(first), duration(second), duration(first - second), target]],
    )
    yield compare({"chain": CHAIN}, CELLS, {IPOPT: 30}, target=1)
