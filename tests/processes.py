"""Run code from the tests, in this process or in others."""

import os
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def clean_environment(**changes):
    """Return an environment with the checkout on the path, and outside this process's MPI job."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_", "PMI_"))}
    return kept | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])} | changes


def code_blocks(page):
    """Return all the Python of a Markdown page."""
    return "\n".join(re.findall(r"(?s)```python\n(.*?)```", page.read_text()))
