"""The paper's lemma that a box is a DNF, term by term."""

import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sets.box_batch import BoxBatch
from f0beam.sketches.sets.boxes import Box, coded_sides, range_terms
from f0beam.sketches.sets.dnf import Dnf
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.sets.universe import Bits

Side = tuple[Sequence[int], int, int, int]  # a field's variables, highest bit first; lo, hi, step


class BoxTerms:
    """The `count` terms of a box, any one of which is made in O(nd) steps.

    A term takes one aligned block of each side, so its number is a numeral with a digit for each
    side. A step that is no power of two has a block for each member.
    """

    def __init__(self, sides: Sequence[Side]) -> None:
        self._sides = sides
        self._blocks = [None if s[3] & (s[3] - 1) else list(range_terms(*s)) for s in sides]
        self._radices = [
            (hi - lo) // step + 1 if blocks is None else len(blocks)
            for (_, lo, hi, step), blocks in zip(sides, self._blocks, strict=True)
        ]
        self.count = math.prod(self._radices)

    @classmethod
    def of(cls, box: Box, universe: Bits) -> Self:
        return cls(list(coded_sides(box, universe)))

    def term(self, index: int) -> list[int]:
        """The same as the index-th of `Box.terms`."""
        parts = []
        for place in reversed(range(len(self._sides))):
            index, digit = divmod(index, self._radices[place])
            blocks, (variables, lo, _, step) = self._blocks[place], self._sides[place]
            member = lo + digit * step
            parts.append(
                blocks[digit] if blocks else next(range_terms(variables, member, member, 1))
            )
        return [literal for part in reversed(parts) for literal in part]


def expanded(batch: SetBatch, universe: Bits, most: int) -> Iterator[SetBatch]:
    """A batch's boxes as batches of about `most` terms, with their owners. Other sets pass."""
    width, labels = universe.width, universe.labels
    boxes = batch.as_boxes(width) if isinstance(batch, Intervals) else batch
    if not isinstance(boxes, BoxBatch) or universe.weights is not None or not len(boxes):
        yield batch
        return
    terms: list[list[int]] = []
    owners: list[int] = []

    def gathered() -> SetBatch:
        (equations,) = Dnf.gather([Dnf(terms)], universe)
        return equations.owned_by(np.array(owners, np.int64))

    for owner, box in zip(boxes.owner.tolist(), boxes.members(width), strict=True):
        sides = [
            (labels[width - place - mask.bit_length() : width - place], lo, hi, step)
            for place, mask, lo, hi, step in box.sides
        ]
        own = BoxTerms(sides)
        for index in range(own.count):
            if len(terms) == most:
                yield gathered()
                terms, owners = [], []
            terms.append(own.term(index))
            owners.append(owner)
    yield gathered()
