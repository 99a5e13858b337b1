"""Time dgtime_ocp and its peers on one core, print Markdown and write it to results/."""

import argparse
import importlib
import os
import time
from pathlib import Path

DEFAULT = ["smooth", "constrained", "adaptive", "chain", "scaling", "cold", "leak", "figure"]
ON_REQUEST = ["fatrop"]  # a minute of set-up for each problem
RESULTS = Path(__file__).with_name("results")


def use_one_core() -> None:
    """Pin this process and its children. Call this before NumPy starts its threads."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def main() -> None:
    """Run the sections that the command line names."""
    known = DEFAULT + ON_REQUEST
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"any of {', '.join(known)}; by default all but {', '.join(ON_REQUEST)}",
    )
    names = parser.parse_args().sections or DEFAULT
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no section named {', '.join(unknown)}; choose from {', '.join(known)}")

    use_one_core()
    from .report import environment

    RESULTS.mkdir(exist_ok=True)
    for name in names:
        start = time.perf_counter()
        section = importlib.import_module(f"{__package__}.sections.{name}")
        blocks = []
        for block in section.run():
            print(block, end="\n\n", flush=True)
            blocks.append(block)
        seconds = time.perf_counter() - start
        footer = f"`python -m benchmarks {name}` took {seconds:.0f} s on {environment()}."
        print(footer, end="\n\n", flush=True)
        (RESULTS / f"{name}.md").write_text("\n\n".join([*blocks, footer]) + "\n")


if __name__ == "__main__":
    main()
