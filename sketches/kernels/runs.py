"""Runs of items laid end to end: run i is `items[starts[i]:starts[i + 1]]`."""

import numpy as np

from f0beam.sketches.kernels.jit import Ints


def offsets(sizes: np.ndarray) -> Ints:
    """Where each run starts, and where the last one ends."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def take_runs(starts: Ints, indices: np.ndarray) -> tuple[Ints, Ints]:
    """The offsets of the chosen runs laid end to end, and where each of their items was."""
    sizes = starts[indices + 1] - starts[indices]
    taken = offsets(sizes)
    items = np.repeat(starts[indices] - taken[:-1], sizes)
    items += np.arange(len(items))
    return taken, items


def run_of_item(starts: Ints) -> Ints:
    """For each item, the run that it is in."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))
