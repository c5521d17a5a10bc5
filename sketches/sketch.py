"""What the three mergeable sketches share."""

import datetime
import decimal
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from f0beam.sketches import codec
from f0beam.sketches.column import Column
from f0beam.sketches.errors import F0Error, IncompatibleSketches
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing.affine import Family
from f0beam.sketches.kernels.jit import Ints, Words
from f0beam.sketches.lists import Lists
from f0beam.sketches.parameters import Parameters, Spec
from f0beam.sketches.sets.batch import Batch
from f0beam.sketches.sets.intervals import Intervals, points
from f0beam.sketches.universe import Bits

_BUFFER = 8192
_FIRST = np.zeros(1, np.int64)
# Once one value of these classes was accepted, no other can be refused, so they may wait.
_SAFE = frozenset((int, float, bytes, bool, datetime.date, datetime.datetime, np.int64, np.float64))


def _signature(value: Any) -> Any:
    """What decides whether a value is accepted, or None if only trying can tell."""
    cls = type(value)
    if cls in _SAFE or (cls is str and (value.isascii() or value.isprintable())):
        return cls
    if cls is tuple:
        places = tuple([_signature(place) if type(place) is not tuple else None for place in value])
        return None if None in places else places
    return cls if cls is decimal.Decimal and value.is_finite() else None


class Sketch:
    """A summary of a union that is a pure function of that union and the parameters.

    Args:
        epsilon: the estimate is within a factor 1 + epsilon of the truth ...
        delta: ... but for this chance.
        seed: picks the hash functions. Only sketches with one seed merge.
        universe: `Bits(...)` for points and structured sets; None for plain elements.
        profile: "tight" for the smallest proven sizes, or "paper" for the paper's.
        family: the paper's affine hashes, "toeplitz" (the default there) or "xor".
    """

    name: ClassVar[str]
    __slots__ = ("_accepted", "_buffer", "_state")

    def __init__(
        self,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        universe: Bits | None = None,
        profile: str = "tight",
        family: str | None = None,
    ) -> None:
        parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        self._start(Column(Spec.of(type(self), parameters)))

    def _start(self, column: Column) -> Self:
        self._state = column
        self._buffer: list[Any] = []
        self._accepted: Any = None
        return self

    @property
    def _column(self) -> Column:
        """The state, with the buffered values in it."""
        if self._buffer:
            universe = self.universe
            self._state.update(points(self._buffer, universe.width) if universe else self._buffer)
            self._buffer = []
        return self._state

    @property
    def parameters(self) -> Parameters:
        return self._state.spec.parameters

    @property
    def epsilon(self) -> float:
        return self.parameters.epsilon

    @property
    def delta(self) -> float:
        return self.parameters.delta

    @property
    def seed(self) -> int:
        return self.parameters.seed

    @property
    def universe(self) -> Bits | None:
        return self._state.spec.universe

    @property
    def threshold(self) -> int:
        """The values that one hash keeps (the paper's Thresh); for Estimation, the registers."""
        return self._state.spec.sizes.threshold

    @property
    def repetitions(self) -> int:
        return self._state.spec.sizes.repetitions

    @property
    def value_kind(self) -> str | None:
        """The kind of element held, such as "text" or "(integer, date)"; None until one is."""
        return self._state.kind or None

    def add(self, value: Any) -> None:
        """Add one element, point or set. None is skipped."""
        signature = _signature(value)
        if signature is None or signature != self._accepted:
            # In a small universe no search is costly enough to be refused, so sets may wait.
            small = bool(
                self.universe and self.universe.width <= 256 and len(self.universe.fields) <= 4
            )
            self._column.update([value], defer=small)
            self._accepted = signature
            return
        universe = self.universe
        self._buffer.append(universe.encode(value) if universe else value)
        if len(self._buffer) >= _BUFFER:
            _ = self._column

    def update(self, values: Any) -> None:
        """Add every row of a list, an iterable, a NumPy array, or an Arrow array or table."""
        if isinstance(values, str | bytes | bytearray):
            raise F0Error("update() takes many values; use add() for one text or one bytes object")
        self._column.update(values)

    def merge(self, other: "Sketch") -> None:
        """Add the other's union. If only epsilon differs, the result has the larger epsilon."""
        if not isinstance(other, Sketch):
            raise IncompatibleSketches(
                f"a {self.name} sketch cannot merge a {type(other).__name__}"
            )
        self._column.merge(other._column, _FIRST)

    def __or__(self, other: "Sketch") -> Self:
        union = self.copy()
        union.merge(other)
        return union

    def copy(self) -> Self:
        column = self._column
        return object.__new__(type(self))._start(
            Column(column.spec, 1, column.lists(), column.kind)
        )

    def estimate(self) -> Estimate:
        return self._column.estimate(0)

    def to_bytes(self) -> bytes:
        """Versioned and checksummed bytes, which `from_bytes` reads."""
        return next(codec.encode(self._column))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_bytes, (self.to_bytes(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sketch) and self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        holds = repr(self.universe) if self.universe else self.value_kind or "elements"
        profile = ", profile='paper'" if self.parameters.profile == "paper" else ""
        accuracy = f"epsilon={self.epsilon}, delta={self.delta}, seed={self.seed}{profile}"
        return f"<{type(self).__name__} of {holds}, {accuracy}: {self.estimate()!r}>"

    # What each kind of sketch defines. These work on whole columns of sketches.

    @classmethod
    def _specify(cls, parameters: Parameters) -> Spec:
        raise NotImplementedError

    @classmethod
    def _family(cls, spec: Spec) -> Family:
        return Family(spec.family, spec.parameters.seed, spec.width, spec.width)

    @classmethod
    def _bound(cls, column: Column) -> np.uint64:
        """No element's hash from here up can change the one sketch."""
        return np.uint64(column.pile.limits[0, 0])

    @classmethod
    def _add_hashes(cls, column: Column, hashes: Words, groups: Ints | None) -> None:
        """Add elements by their Murmur hashes. Both arrays may be overwritten."""
        raise NotImplementedError

    @classmethod
    def _add_sets(cls, column: Column, batches: Sequence[Batch], groups: Ints) -> None:
        """Add the sets of owner i to sketch `groups[i]`."""
        raise NotImplementedError

    @classmethod
    def _estimate(cls, spec: Spec, lists: Lists, group: int) -> Estimate:
        raise NotImplementedError


def wrap(column: Column) -> Sketch:
    """The sketch whose state is this column of one."""
    return object.__new__(column.spec.method)._start(column)


def empty_like(sketch: Sketch) -> Sketch:
    return wrap(Column(sketch._column.spec))


def from_bytes(data: bytes) -> Sketch:
    """The sketch that `to_bytes` stored. Anything else raises `CorruptSketch`."""
    return merge_bytes([data])


def merge_bytes(stored: Iterable[bytes]) -> Sketch:
    """The union of stored sketches; much faster than loading each and merging it."""
    column = None
    for header, run in codec.runs(stored):
        column = column or Column(header.spec)
        codec.decode(column, header, run, None)
    if column is None:
        raise F0Error("there is no sketch to merge")
    return wrap(column)


def hashes_as_points(hashes: Words, groups: Ints | None) -> Intervals:
    owner = np.zeros(len(hashes), np.int64) if groups is None else groups
    return Intervals(owner, hashes[:, None], hashes[:, None])
