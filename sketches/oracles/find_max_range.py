"""FindMaxRange for many registers at once: the depth of each union's smallest hash value."""

from collections.abc import Iterator, Sequence

import numpy as np

from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.hashing.lists import no_limits, unlimited
from f0beam.sketches.kernels import words
from f0beam.sketches.kernels.jit import ONES, Ints, Ints2
from f0beam.sketches.limits import MAX_DEPTH
from f0beam.sketches.oracles.find_min import FindMinSearch
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sizing.registers import EMPTY


def find_max_range(
    family: HashFamily, batches: Sequence[SetBatch], depths: Ints2, budget: float
) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Arrays of (owner, register, depth). `depths[owner, register]` is the one to beat."""
    width, count = family.width, depths.shape[1]
    table_bytes = 16 * min(width, MAX_DEPTH) * (words.count(min(width, 1024)) + 1)
    step = max(16, (1 << 22) // table_bytes) if width <= MAX_DEPTH else 4096
    for first in range(0, count, step):
        chosen = range(first, min(first + step, count))
        known = depths[:, chosen.start : chosen.stop].ravel()
        caps = no_limits(len(known))
        if family.bijective and (filled := known < EMPTY).any():
            size = words.count(int(known[filled].max()))
            caps = words.masks(known, size) ^ words.masks(known - 1, size)  # 2^(depth − 1)
            caps[~filled] = ONES
        search = FindMinSearch(family, chosen, 1, budget, count / len(chosen))
        least = search.find_min(batches, caps).limits
        better = np.flatnonzero(~unlimited(least))
        owner, register = np.divmod(better, len(chosen))
        register += first
        # A search that found nothing returns its cap, whose depth is the one already held.
        found = words.bit_length(least[better])
        if not family.bijective:
            pairs = zip(register.tolist(), words.to_ints(least[better]), strict=True)
            found = np.array([family.hash_value(*pair).bit_length() for pair in pairs], np.int64)
        yield owner, register, found
