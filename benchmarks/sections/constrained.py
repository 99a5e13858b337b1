"""Problems with terminal constraints, path constraints or a free final time."""

from collections.abc import Iterator

from ..comparison import METHOD, compare
from ..problems import CONSTRAINED
from ..rivals import FATROP, IPOPT


def run() -> Iterator[str]:
    yield "## Constrained problems"
    yield METHOD
    yield compare(CONSTRAINED, 400, {IPOPT: 10, FATROP: 10}, target=3)
    yield compare(CONSTRAINED, 4000, {IPOPT: 20}, target=5)
