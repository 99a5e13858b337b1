"""Run a demo as a script: print once under MPI, save its figure, and show it on a screen."""

import inspect
import io
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure
from mpi4py import MPI


def show(main: Callable[[], Figure]) -> None:
    if MPI.COMM_WORLD.rank > 0:
        with redirect_stdout(io.StringIO()):
            main()
        return
    figure = main()
    path = Path("output", Path(inspect.getfile(main)).stem + ".png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)
    print(f"The figure is in {path}.")
    if figure.canvas.required_interactive_framework:
        pyplot.show()
