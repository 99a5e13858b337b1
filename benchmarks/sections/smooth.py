"""Smooth problems with control bounds only."""

from collections.abc import Iterator

from ..comparison import METHOD, compare
from ..problems import SMOOTH
from ..rivals import FATROP, IPOPT, YAPSS


def run() -> Iterator[str]:
    yield "## Smooth problems with control bounds"
    yield METHOD
    yield compare(SMOOTH, 20, {IPOPT: 5, FATROP: 5, YAPSS: 5}, target=0.5)
    yield compare(SMOOTH, 400, {IPOPT: 10, FATROP: 10, YAPSS: 10}, target=3)
    yield compare(SMOOTH, 10_000, {IPOPT: 30, YAPSS: 10}, target=10)
    yield "fatrop is not run on 10,000 cells, where its set-up is too slow: see its own section."
