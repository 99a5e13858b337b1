"""Write measurements as Markdown."""

import platform
import re
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from statistics import geometric_mean

from .timing import Timing

US = "dgtime_ocp"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines
    )


def duration(seconds: float) -> str:
    """Return a time to three digits, with its unit."""
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def entry(timing: Timing) -> str:
    """Return the time of a solve, or what became of it."""
    if timing.failure:
        return f"failed ({timing.failure})"
    return f"over {timing.seconds:g} s (cap)" if timing.capped else duration(timing.seconds)


def verdict(met: bool) -> str:
    """Return the word for a target."""
    return "met" if met else "**missed**"


def speed_up(pairs: Sequence[tuple[Timing, Timing]], target: float | None = None) -> str:
    """Return the geometric mean of the peer's time over ours, from (ours, the peer's) pairs.

    A capped run counts as its cap, which makes the mean a lower bound. A failure leaves its
    problem out of the mean, and if it is ours the target is missed.
    """
    usable = [(ours, peer) for ours, peer in pairs if ours.finished and not peer.failure]
    if not usable:
        return "no common solve"
    mean = geometric_mean(peer.seconds / ours.seconds for ours, peer in usable)
    bound = any(peer.capped for _, peer in usable)
    text = f"{'over ' if bound else ''}{float(f'{mean:.3g}'):g}×"
    if len(usable) < len(pairs):
        text += f" on {len(usable)} of {len(pairs)}"
    if target is None:
        return text
    solved = all(ours.finished for ours, _ in pairs)
    if solved and bound and mean < target:
        return f"{text} (target {target:g}×: undecided within the cap)"
    return f"{text} (target {target:g}×: {verdict(solved and mean >= target)})"


def environment() -> str:
    """Return the processor and the versions that the figures depend on."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    versions = [f"Python {platform.python_version()}"]
    for name in ("firedrake", "casadi", "yapss", "maptor"):
        versions += [f"{name} {found.version}" for found in metadata.distributions(name=name)][:1]
    return f"one core of {model[1] if model else platform.machine()}, with {', '.join(versions)}"
