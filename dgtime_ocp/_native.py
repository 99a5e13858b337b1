"""Compile C through PyOP2's cache, and share loops over cells among MPI ranks."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from pyop2 import compilation


def load(source: str, *flags: str) -> ctypes.CDLL:
    """Return the compiled library. This is not collective, so one rank alone may call it."""
    # PyOP2's default -ffast-math would optimise the tests for NaN away.
    return compilation.load(
        source, "c", cppargs=("-fno-fast-math", *flags), ldargs=("-lm",), comm=MPI.COMM_SELF
    )


def address(array: Any) -> int:
    """Return where the data of a C-contiguous array start."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # Much the quickest way.
    except (TypeError, ValueError):
        if not array.flags.c_contiguous:
            raise
        return array.ctypes.data


def bind(library: ctypes.CDLL, name: str, counts: int, arrays: int) -> Callable[..., int]:
    """Return a C function ``long name(long..., pointer...)`` as one of integers and arrays."""
    function = library[name]
    function.argtypes = [ctypes.c_long] * counts + [ctypes.c_void_p] * arrays
    function.restype = ctypes.c_long
    return lambda *given: function(*given[:counts], *map(address, given[counts:]))


class Partition:
    """The run of cells, in time order, that each rank works on.

    Every rank holds whole arrays, so all take the same decisions without further messages.
    """

    def __init__(self, cells: int, comm: Any) -> None:
        self.comm = comm
        self._shared = comm.size > 1
        self._edges = [cells * rank // comm.size for rank in range(comm.size + 1)]
        self.first, self.last = self._edges[comm.rank : comm.rank + 2]

    def gather(self, *arrays: np.ndarray) -> None:
        """Fill in the other ranks' cells, which lie along the first axis of each array."""
        if self._shared:
            for array in arrays:
                edges = np.array(self._edges) * array[0].size
                self.comm.Allgatherv(MPI.IN_PLACE, [array, (np.diff(edges), edges[:-1])])
