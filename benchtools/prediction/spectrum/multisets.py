"""Ways to choose carriers with repeats: one side, plus or minus, of a product."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from benchtools.arrays import Indices


def count(carriers: int, size: int) -> int:
    return math.comb(carriers + size - 1, size) if carriers else int(size == 0)


def choices(carriers: int, size: int) -> Indices:
    """Every way to choose `size` carriers with repeats, each as a row of indices that never fall."""
    rows = np.zeros((1, 0), np.intp)
    for _ in range(size):
        last = rows[:, -1] if rows.shape[1] else np.zeros(1, np.intp)
        parent, following = ranges(last, np.full(len(last), carriers))
        rows = np.column_stack([rows[parent], following])
    return rows


def ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Every pair (i, j) with starts[i] <= j < stops[i], as an array of i and an array of j."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner]


@lru_cache(maxsize=64)
def described(carriers: int, size: int) -> tuple[Indices, Indices, NDArray[np.float32]]:
    """Give the choices; how many times each entry has come before in its row; and which carriers each row uses."""
    rows = choices(carriers, size)
    repeats = np.zeros_like(rows)
    for column in range(1, size):
        repeats[:, column] = (repeats[:, column - 1] + 1) * (rows[:, column] == rows[:, column - 1])
    uses = np.zeros((len(rows), carriers), np.float32)
    uses[np.arange(len(rows))[:, None], rows] = 1
    return rows, repeats, uses


@lru_cache(maxsize=64)
def patterns(carriers: int, size: int) -> tuple[Indices, Indices]:
    """The distinct ways to share `size` uses among carriers, filled up with zeros; and each choice's among them."""
    rows, repeats, _ = described(carriers, size)
    is_last = np.diff(rows, axis=1, append=-1) != 0
    uses = -np.sort(-(repeats + 1) * is_last, axis=1)[:, :carriers]
    distinct, index = np.unique(uses, axis=0, return_inverse=True)
    return distinct, index.ravel()
