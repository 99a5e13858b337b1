"""What the first solve costs, and what does not compile again."""

from collections.abc import Iterator

from ..probes import cold_start, empty_caches, in_subprocess
from ..report import duration, table, verdict

COMPILE_SECONDS = 5


def run() -> Iterator[str]:
    yield "## Cold start: van der Pol, DG(3), the same script run twice from empty kernel caches"
    with empty_caches() as caches:
        first, second = (in_subprocess(cold_start, caches=caches) for _ in range(2))
    yield table(
        ["step", "first run", "files added to the caches", "second run", "files added"],
        [
            [step, duration(seconds), files, duration(second[step][0]), second[step][1]]
            for step, (seconds, files) in first.items()
        ],
    )
    compiling = first["first solve"][0] - first["new mesh"][0]
    changes = [added for step, added in first.items() if step.startswith("new")]
    files = sum(files for _, files in [*changes, *second.values()])
    yield (
        f"Compiling and other one-off work, the first solve less a solve on a new mesh, takes "
        f"{duration(compiling)}. Target, at most {COMPILE_SECONDS} s: "
        f"{verdict(compiling <= COMPILE_SECONDS)}. The four changes and the second run add "
        f"{files} files. Target, none: {verdict(files == 0)}."
    )
