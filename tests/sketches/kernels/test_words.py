import itertools
import random

import pytest

from f0beam.sketches.kernels import words


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1])
def test_a_search_agrees_with_a_set(size, share):
    edges = 0, 1, 0x20, 0x80, 0x100, 1 << 56, 1 << 63, 2**64 - 1
    sought = [
        sum(word << 64 * place for place, word in enumerate(chosen))
        for chosen in itertools.product(edges, repeat=size)
    ]
    held = set(random.Random(0).sample(sought, int(share * len(sought))))
    found = words.contains(words.from_ints(sorted(held), size), words.from_ints(sought, size))
    assert found.tolist() == [value in held for value in sought]
