"""Delphic sampling: the APS-Estimator, on a stream of any length (docs/guarantees.md)."""

import functools
import math
import numbers
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from f0beam.sketches.errors import F0Error, TooCostly
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing import elements
from f0beam.sketches.hashing.affine import stream_keys
from f0beam.sketches.kernels import sampling as kernels
from f0beam.sketches.limits import MAX_SECONDS, MAX_SKETCH_BYTES, MAX_VALUES, check_time
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sampling.layout import PointLayout
from f0beam.sketches.sets.batch import Member, SetBatch, StructuredSet
from f0beam.sketches.sets.boxes import RealBoxes
from f0beam.sketches.sets.lowering import lower
from f0beam.sketches.sets.universe import Bits, Reals
from f0beam.sketches.sizing import tails

NOT_MERGEABLE = (
    "the sampling sketch cannot be saved or merged, because a sample does not say which of "
    "another's points its sets contain: use minimum, bucketing or estimation"
)
_MOST_SETS = 2.0**40  # the stream's length enters only through its logarithm
_NO_LEVEL = -(1 << 40)


def listing_rate(epsilon: float) -> int:
    """From so many samples for each member on, nearly every member is among them."""
    return 1 << math.ceil(math.log2(math.log(100 / epsilon)))


def _misread(mean: float, epsilon: float, counting: bool) -> float:
    """Bounds the chance that a sample of this mean is off by more than 1 + epsilon. A count is
    either rounded, which is worth a few samples, or is that of the distinct ones."""
    factor = 1 + epsilon
    if not counting:
        return tails.poisson(mean, mean * factor) + tails.poisson(mean, mean / factor)
    rate, missed = listing_rate(epsilon), epsilon / factor
    low, high = mean / factor + rate / 4, mean * factor - rate / 4
    if not low < mean < high:
        return 1.0
    unlisted = math.exp(-missed * mean * (1 - (1 - math.log(missed)) / rate))
    return max(tails.poisson(mean, high) + tails.poisson(mean, low), unlisted)


@functools.lru_cache(maxsize=64)
def threshold_for(epsilon: float, delta: float, counting: bool) -> int:
    """The rate never falls below the one at which the sample is, on average, a share `full` of the
    threshold. The best of some shares is taken."""

    def enough(full: float, threshold: int) -> bool:
        overflow = _MOST_SETS * math.exp(-threshold * (full - 1 - math.log(full)))
        means = (full * threshold * 2.0**doublings for doublings in range(-1, 6))
        misread = (_misread(mean, epsilon, counting) for mean in means)
        return overflow < delta and 1.01 * sum(misread) + overflow <= delta

    def size(step: int) -> int:
        return tails.smallest(functools.partial(enough, 1 / (1 + 2 ** (step / 4))))

    step = round(4 * math.log2(3 * epsilon))  # near the best, from which it walks downhill
    while (best := min((step, step - 1, step + 1), key=size)) != step:
        step = best
    return size(step)


@dataclass(frozen=True)
class _Coded:
    """A user's set of a bit universe's points, on n-bit integers."""

    members: Any
    universe: Bits

    @property
    def size(self) -> int:
        return _size(self.members)

    def sample(self, rng: random.Random) -> int:
        return self.universe.encode(self.members.sample(rng))

    def __contains__(self, point: int) -> bool:
        return self.universe.decode(point) in self.members


def _size(members: Any) -> Any:
    size = members.size() if callable(members.size) else members.size
    if not 0 <= size < math.inf:
        raise F0Error(f"a set's size must be finite and not negative, not {size!r}")
    return size


def _near_faces(boxes: RealBoxes) -> float:
    sides = boxes.hi - boxes.lo
    margins = 4 * np.spacing(np.maximum(np.abs(boxes.lo), np.abs(boxes.hi))) / sides
    return float(np.logaddexp2.reduce(np.log2(sides).sum(axis=1) + np.log2(margins.sum(axis=1))))


def is_delphic(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("size", "sample", "__contains__")) and not hasattr(
        value,
        "dtypes",  # a pandas object has all three, and is a batch of points
    )


class Sampling:
    """An estimator that keeps a random sample of the union, for volumes and many dimensions.

    Its cost is polynomial in the dimension. It takes every built-in set but CNF, boxes of real
    numbers, and any object with `size`, `sample(rng)` and `__contains__`. It cannot be saved or
    merged, and its estimate depends on the order of the sets.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the random numbers.
        universe: `Bits` for a count, `Reals` for a volume, or None for objects of your own. If
            their sizes are floats, the answer is a measure and not a count.

    Example:
        >>> from f0beam.sketches import Box, Reals, Sampling
        >>> area = Sampling(universe=Reals(2))
        >>> area.update([Box([(0.0, 1.0), (0.0, 2.0)]), Box([(0.5, 1.5), (0.0, 2.0)])])
        >>> area.estimate().lower <= 3 <= area.estimate().upper
        True
    """

    name: ClassVar = "sampling"
    _fractional = False  # whether one of the user's own sets has a size that is no integer
    _blur = -math.inf  # log2 of the volume within two doubles of a real box's faces

    def __init__(
        self,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        universe: Bits | Reals | None = None,
    ) -> None:
        self.parameters = Parameters(epsilon, delta, seed, universe)
        tolerance = self.parameters.tolerance
        if universe is None:  # Such points may not be told apart, and rounding can double an error.
            tolerance /= 2 * (1 + tolerance)
        self.threshold = threshold_for(tolerance, self.parameters.delta, self._can_list)
        if self.threshold >= 2 * MAX_VALUES:  # where the search for it gives up
            raise TooCostly(f"this needs over {2 * MAX_VALUES:,} samples: raise epsilon")
        cells = len(PointLayout.of(universe).free) if universe else 1
        if 8 * cells * self.threshold > MAX_SKETCH_BYTES:
            raise TooCostly(
                f"{self.threshold:,} samples of {8 * cells:,} bytes are over the limit of "
                f"{MAX_SKETCH_BYTES >> 20} MiB: raise epsilon"
            )
        self._points = np.empty((0, cells), np.uint64 if universe else object)
        self._state = np.array([0, _NO_LEVEL, 0])
        self._use_stream(0)

    @property
    def _can_list(self) -> bool:
        """Whether the answer is a count of points that can be told apart."""
        return self.parameters.bits is not None

    def _use_stream(self, number: int) -> None:
        self._key = stream_keys("sampling", self.parameters.seed, number, 1)[0]

    def add(self, value: Any) -> None:
        """Add one set or point.

        Args:
            value: What to add. None is skipped.

        Example:
            >>> from f0beam.sketches import Bits, Range, Sampling
            >>> sampler = Sampling(universe=Bits(8))
            >>> sampler.add(Range(1, 10))
            >>> sampler.estimate().value
            10
        """
        self.update([value])

    def update(self, values: Any) -> None:
        """Add many sets or points.

        Args:
            values: An iterable of them, or `Boxes`.

        Example:
            >>> from f0beam.sketches import Bits, Range, Sampling
            >>> sampler = Sampling(universe=Bits(8))
            >>> sampler.update([Range(1, 10), Range(5, 20)])
            >>> sampler.estimate().value
            20
        """
        for part in self._parts(values):
            if isinstance(part, list):
                self._add_members(part)
                continue
            cells, room = PointLayout.of(self.parameters.universe), self._room()
            kernels.add(
                part.rows,
                part.starts,
                part.sizes,
                cells.free,
                cells.cuts,
                room,
                self._key,
                self._state,
            )
            self._points = room[: self._state[kernels.HELD]]

    def _room(self) -> np.ndarray:
        room = self._points.base
        shape = self.threshold, self._points.shape[1]
        if not isinstance(room, np.ndarray) or room.shape != shape or not room.flags.writeable:
            room = np.empty(shape, np.uint64)
            room[: len(self._points)] = self._points
        return room

    def _parts(self, values: Any) -> Iterator[Any]:
        """`Constraints` for the kernels, and lists of sets for Python."""
        universe = self.parameters.universe
        single = isinstance(values, SetBatch | StructuredSet)
        for piece in [[values]] if single else elements.chunks(values):
            if isinstance(piece, list):
                own = [value for value in piece if is_delphic(value)]
                piece = [value for value in piece if value is not None and not is_delphic(value)]
                if own and (isinstance(universe, Reals) or self.parameters.weighted):
                    raise F0Error("your own sets need no universe, or an unweighted Bits(...)")
                if own:
                    yield [_Coded(s, universe) for s in own] if isinstance(universe, Bits) else own
                if not piece:
                    continue
            if universe is None:
                raise F0Error(
                    "sampling takes sets, not elements: give it a universe, or objects with size, "
                    "sample(rng) and __contains__"
                )
            for batch in filter(len, lower(piece, universe)[0]):
                if isinstance(batch, RealBoxes):
                    self._blur = float(np.logaddexp2(self._blur, _near_faces(batch)))
                yield PointLayout.of(universe).constraints(batch) or self._members(batch)

    def _members(self, batch: SetBatch) -> list[Member]:
        assert isinstance(self.parameters.universe, Bits)
        seconds = 1e-6 * len(batch) * self.threshold
        check_time(seconds, MAX_SECONDS, "sampling these sets in Python", "raise epsilon")
        return list(batch.members(self.parameters.universe.width))

    def _objects(self) -> list[Any]:
        universe = self.parameters.universe
        return (
            PointLayout.of(universe).codes(self._points)
            if universe
            else self._points[:, 0].tolist()
        )

    def _add_members(self, sets: Iterable[Any]) -> None:
        """`kernels.add`, on Python's objects."""
        points, level = self._objects(), int(self._state[kernels.LEVEL])
        self._state[kernels.DRAWN] += 1
        rng = random.Random(int(self._key) << 64 | int(self._state[kernels.DRAWN]))
        for members in sets:
            given = _size(members)
            size = Fraction(given)
            if not size:
                continue
            self._fractional |= not (isinstance(given, numbers.Integral) or self._can_list)
            points = [point for point in points if point not in members]
            bits = math.log2(size.numerator) - math.log2(size.denominator)
            if (least := math.ceil(bits - math.log2(self.threshold))) > level:
                points = [point for point in points if rng.random() < 2.0 ** (level - least)]
                level = least
            count, left = -1, 2.0 ** (bits - level)
            while left >= 0:
                count, left = count + 1, left - rng.expovariate(1)
            while len(points) + count > self.threshold:
                points = [point for point in points if rng.getrandbits(1)]
                count, level = rng.getrandbits(count).bit_count(), level + 1
            points += [members.sample(rng) for _ in range(count)]
        universe = self.parameters.universe
        if universe:
            self._points = PointLayout.of(universe).points(points)
        else:
            self._points = np.fromiter(points, object, len(points))[:, None]
        self._state[:2] = len(points), level

    def _mark(self, values: Any, inside: np.ndarray) -> None:
        """Set `inside` for each sample that one of these sets contains."""
        for part in self._parts(values):
            if isinstance(part, list):
                for row, point in enumerate(self._objects()):
                    inside[row] = inside[row] or any(point in members for members in part)
            else:
                kernels.mark(part.rows, part.starts, self._points, inside.view(np.uint8))

    def _scaled(self, points: np.ndarray) -> Estimate:
        parameters, level, count = self.parameters, int(self._state[kernels.LEVEL]), len(points)
        if level == _NO_LEVEL:
            real = parameters.weighted or isinstance(parameters.universe, Reals)
            return Estimate.exactly(0.0 if real else 0)
        if self._blur > math.log2(max(count, 1) * min(parameters.epsilon, 1) / 400) + level:
            raise F0Error(
                "some boxes are only a few doubles wide, so a sample cannot measure them: move "
                "them nearer to 0, give integer ranges, or use the exact answer of sketch auto"
            )
        size = count * Fraction(2) ** level
        if self._fractional:
            return Estimate.around(size, replace(parameters, universe=Reals(1)))
        if self._can_list and -level >= math.log2(listing_rate(parameters.tolerance)):
            seen = len(np.unique(points, axis=0))
            return Estimate.around(Fraction(seen), parameters, at_least=max(seen, 1))
        return Estimate.around(size, parameters, at_least=1)

    def estimate(self) -> Estimate:
        """Return the size of the union, with its bounds.

        Example:
            >>> from f0beam.sketches import Bits, Sampling
            >>> Sampling(universe=Bits(8)).estimate()
            Estimate(0, exact)
        """
        return self._scaled(self._points)

    def merge(self, other: object) -> None:
        """Always raises `F0Error`, since samples do not merge.

        Args:
            other: Another estimator.

        Example:
            >>> from f0beam.sketches import Sampling
            >>> Sampling().merge(Sampling())
            Traceback (most recent call last):
            f0beam.sketches.errors.F0Error: ... cannot be saved ...
        """
        raise F0Error(NOT_MERGEABLE)

    def to_bytes(self) -> bytes:
        """Always raises `F0Error`, since samples cannot be stored.

        Example:
            >>> from f0beam.sketches import Sampling
            >>> Sampling().to_bytes()
            Traceback (most recent call last):
            f0beam.sketches.errors.F0Error: ... cannot be saved ...
        """
        raise F0Error(NOT_MERGEABLE)

    def __repr__(self) -> str:
        accuracy = f"epsilon={self.parameters.epsilon}, delta={self.parameters.delta}"
        return (
            f"<Sampling of {self.parameters.universe or 'sets'}, {accuracy}: {self.estimate()!r}>"
        )


def shard_sampler(parameters: Parameters, shard: int) -> Sampling:
    """The first pass over one shard, with randomness of its own."""
    if parameters.profile != "tight":
        raise F0Error("the paper gives no sizes for sampling: leave the profile out")
    sampler = Sampling(
        parameters.epsilon, parameters.delta, parameters.seed, universe=parameters.universe
    )
    sampler._use_stream(shard)
    return sampler


def sample_volume(batches: Sequence[SetBatch], parameters: Parameters) -> Estimate:
    """Of real-valued boxes, which are sorted first, so that their order makes no difference."""
    real = [np.hstack([b.lo, b.hi]) for b in batches if isinstance(b, RealBoxes)]
    corners, sampler = np.unique(np.concatenate(real), axis=0), shard_sampler(parameters, 0)
    sampler.update(RealBoxes(np.zeros(len(corners), np.int64), *np.hsplit(corners, 2)))
    return sampler.estimate()


class Pool:
    """The samples of several shards at their lowest rate. In the second pass each shard strikes
    out the earlier shards' samples that it contains, which leaves a sample of the whole union."""

    def __init__(self, samplers: Sequence[tuple[int, Sampling]]) -> None:
        level = max(int(sampler._state[kernels.LEVEL]) for _, sampler in samplers)
        kept, shards = [], []
        for shard, sampler in sorted(samplers, key=lambda pair: pair[0]):
            rng = random.Random(int(sampler._key))
            rate = 2.0 ** (int(sampler._state[kernels.LEVEL]) - level)
            kept.append(
                sampler._points[np.array([rng.random() < rate for _ in sampler._points], bool)]
            )
            shards += [shard] * len(kept[-1])
        self._sampler = shard_sampler(samplers[0][1].parameters, 0)
        self._sampler._points, self._sampler._state[kernels.LEVEL] = np.concatenate(kept), level
        self._sampler._blur = float(np.logaddexp2.reduce([each._blur for _, each in samplers]))
        self._sampler._fractional = any(each._fractional for _, each in samplers)
        self._shards = np.array(shards, np.int64)

    def strike(self, shard: int, values: Any, struck: np.ndarray | None) -> np.ndarray:
        """`struck`, and the earlier shards' samples that these sets of `shard` contain."""
        struck = np.zeros(len(self._shards), bool) if struck is None else struck
        later = self._shards >= shard
        inside = struck | later
        if not inside.all():
            self._sampler._mark(values, inside)
        return inside & ~later

    def estimate(self, struck: Sequence[np.ndarray]) -> Estimate:
        points = self._sampler._points
        return self._sampler._scaled(points[~np.logical_or.reduce(struck)] if struck else points)
