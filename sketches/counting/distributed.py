"""Distributed counting: what each of k sites sends, and what the coordinator makes of it.

The coordinator sends only the parameters, whose seed stands for the hash functions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from f0beam.sketches.bucketing import Bucketing
from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing.affine import stream, stream_keys
from f0beam.sketches.kernels import words
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sketch import Sketch, array_of, merge_bytes
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.array import SketchArray


@dataclass(frozen=True)
class DistributedCount:
    """The answer of `CountDistributed`.

    Args:
        estimate: The size of the union of all the sites' sets.
        bytes_sent: The bytes that all the sites sent to the coordinator.
        sites: The number of sites that sent a message.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Bits, Range
        >>> from f0beam.transforms import CountDistributed
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     sets = pipeline | beam.Create([("a", Range(1, 5)), ("b", Range(4, 9))])
        ...     answer = sets | CountDistributed(Bits(8), sites=2)
        ...     _ = answer | beam.Map(lambda count: print(count.sites, count.bytes_sent > 0))
        2 True
    """

    estimate: Estimate
    bytes_sent: int
    sites: int


@dataclass(frozen=True)
class Protocol:
    """A site sends its sketch or, if `short`, the paper's Bucketing message: a fingerprint and a
    level for each member. Half of delta then pays for fingerprints that collide."""

    sketch: str
    parameters: Parameters
    sites: int
    short: bool

    def __post_init__(self) -> None:
        if self.sites < 1:
            raise F0Error(f"there must be at least one site, not {self.sites}")
        if self.short and self.sketch != Bucketing.name:
            raise F0Error("only Bucketing has a short message")

    @property
    def algorithm(self) -> Algorithm:
        """Of each site's sketch."""
        delta = self.parameters.delta / (2 if self.short else 1)
        return Algorithm.of(self.sketch, replace(self.parameters, delta=delta))

    @property
    def fingerprint_bits(self) -> int:
        threshold, repetitions = self.algorithm.sizes
        pairs = repetitions * (self.sites * threshold) ** 2 / 2
        return math.ceil(math.log2(pairs / (self.parameters.delta / 2)))

    def message(self, sketch: Sketch) -> bytes:
        """For each repetition: the cell's depth + 1 (0 for the whole universe), the number of
        levels, (depth, members) for each, then the fingerprints, packed."""
        if not self.short:
            return sketch.to_bytes()
        lists, parts = array_of(sketch).lists(), []
        for repetition in range(len(lists)):
            values = lists.at(repetition)
            depths, counts = np.unique(words.bit_length(values), return_counts=True)
            head = (lists.limit(repetition) or 0).bit_length(), len(depths)
            parts.append(
                np.array([*head, *depths], "<u2").tobytes() + counts.astype("<u4").tobytes()
            )
            parts.append(np.packbits(self._fingerprints(repetition, values)).tobytes())
        return b"".join(parts)

    def _fingerprints(self, repetition: int, values: np.ndarray) -> np.ndarray:
        """Random XORs of a member's bits: two members agree on each with chance 1/2."""
        key = stream_keys("fingerprint", self.parameters.seed, repetition, 1)[0]
        bits = np.zeros((len(values), self.fingerprint_bits), np.uint8)
        for place, word_key in enumerate(stream(key, 0, values.shape[1])):
            bits ^= words.parity(values[:, place, None] & stream(word_key, 0, bits.shape[1]))
        return bits & 1

    def coordinate(self, messages: Sequence[bytes]) -> DistributedCount:
        if len(messages) > self.sites:
            raise F0Error(f"{len(messages)} sites answered, but the protocol is for {self.sites}")
        if not messages:
            estimate = SketchArray(self.algorithm).estimate(0)
        else:
            estimate = (
                self._from_short(messages) if self.short else merge_bytes(messages).estimate()
            )
        return DistributedCount(estimate, sum(map(len, messages)), self.sites)

    def _from_short(self, messages: Sequence[bytes]) -> Estimate:
        algorithm, array = self.algorithm, SketchArray(self.algorithm)
        for repetition, sites in enumerate(zip(*map(self._parse, messages), strict=True)):
            members = {print_: depth for _, own in sites for print_, depth in own}
            depths = sorted(members.values())
            cells = [cell for cell, _ in sites if cell is not None]
            if len(depths) >= algorithm.sizes.threshold:
                cells.append(depths[algorithm.sizes.threshold - 1] - 1)
            depth = min(cells, default=None)
            # Only their number enters the estimate, so any values of the cell stand for them.
            held = sum(depth is None or d <= depth for d in depths)
            array.values.add_ints(repetition, range(held), None if depth is None else 1 << depth)
        estimate = array.estimate(0)
        if estimate.exact and estimate.value:  # two fingerprints may have collided
            return replace(estimate, exact=False)
        return estimate

    def _parse(self, message: bytes) -> list[tuple[int | None, list[tuple[bytes, int]]]]:
        parsed, at, bits = [], 0, self.fingerprint_bits
        for _ in range(self.algorithm.list_count):
            cell, levels = np.frombuffer(message, "<u2", 2, at).tolist()
            depths = np.frombuffer(message, "<u2", levels, at + 4)
            depths = depths.repeat(np.frombuffer(message, "<u4", levels, at + 4 + 2 * levels))
            size, at = (len(depths) * bits + 7) // 8, at + 4 + 6 * levels
            packed = np.unpackbits(
                np.frombuffer(message, np.uint8, size, at), count=len(depths) * bits
            )
            prints = map(bytes, packed.reshape(-1, bits))
            parsed.append(
                (cell - 1 if cell else None, list(zip(prints, depths.tolist(), strict=True)))
            )
            at += size
        return parsed
