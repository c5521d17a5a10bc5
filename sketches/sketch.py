"""What the three mergeable sketches share, and the expressions that two of them form."""

import datetime
import decimal
import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from f0beam.sketches.errors import F0Error, IncompatibleSketches
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.overlaps.overlap import Overlap
from f0beam.sketches.overlaps.sample import Sample
from f0beam.sketches.overlaps.side import Side, check_overlaps
from f0beam.sketches.parameters import Family, Parameters, Profile
from f0beam.sketches.seal import warn_of_sketches
from f0beam.sketches.sets.batch import StructuredSet
from f0beam.sketches.sets.intervals import points
from f0beam.sketches.sets.universe import Bits
from f0beam.sketches.state import members
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.array import FIRST, SketchArray
from f0beam.sketches.storage import codec

_BUFFER = 8192
# Once one value of these classes was accepted, no other can be refused, so they may wait.
_SAFE = frozenset((int, float, bytes, bool, datetime.date, datetime.datetime, np.int64, np.float64))
_CLASSES: dict[str, type["Sketch"]] = {}  # by the name of their algorithm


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
    """The base class of `Minimum`, `Bucketing` and `Estimation`, the sketches that merge.

    A sketch is a small summary of a union of values or sets. It depends only on that union and on
    its parameters: order, duplicates and sharding never change a byte of it. `a | b` is the sketch
    of both unions. With a Minimum or Bucketing sketch, `a & b`, `a - b` and `a ^ b` give an
    expression, which has an `estimate()` too.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        universe: The `Bits` that points and sets lie in, or None for plain values.
        profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes, or
            "paper" for those of the paper.
        family: The hash functions of the "paper" profile.

    Example:
        >>> from f0beam.sketches import Minimum, Sketch
        >>> monday, tuesday = Minimum(), Minimum()
        >>> monday.update(["ada", "bo"])
        >>> tuesday.update(["bo", "cy"])
        >>> isinstance(monday, Sketch), (monday | tuesday).estimate(), (monday & tuesday).estimate()
        (True, Estimate(3, exact), Estimate(1, exact))
    """

    name: ClassVar[str]
    __slots__ = ("_accepted", "_buffer", "_sets", "_state")

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _CLASSES.setdefault(cls.name, cls)

    def __init__(
        self,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        universe: Bits | None = None,
        profile: Profile = "tight",
        family: Family | None = None,
    ) -> None:
        parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        self._start(SketchArray(Algorithm.of(self.name, parameters)))

    def _start(self, array: SketchArray) -> Self:
        self._state = array
        self._buffer: list[Any] = []
        self._sets: list[StructuredSet] = []
        self._accepted: Any = None
        return self

    @classmethod
    def _of(cls, array: SketchArray) -> Self:
        return object.__new__(cls)._start(array)

    @property
    def _array(self) -> SketchArray:
        """The state, with the buffered values and sets in it."""
        if self._buffer:
            universe = self.universe
            self._state.update(points(self._buffer, universe.width) if universe else self._buffer)
            self._buffer = []
        if self._sets:
            self._state.update(self._sets)
            self._sets = []
        return self._state

    @property
    def parameters(self) -> Parameters:
        """All the arguments that the sketch was made with."""
        return self._state.algorithm.parameters

    @property
    def epsilon(self) -> float:
        """The relative error. A merge with a coarser sketch raises it."""
        return self.parameters.epsilon

    @property
    def delta(self) -> float:
        """The probability that an estimate is outside its bounds."""
        return self.parameters.delta

    @property
    def seed(self) -> int:
        """The seed of the hash functions."""
        return self.parameters.seed

    @property
    def universe(self) -> Bits | None:
        """The universe of the points and sets, or None for plain values."""
        return self._state.algorithm.universe

    @property
    def threshold(self) -> int:
        """The hash values that each repetition keeps, or for Estimation the registers."""
        return self._state.algorithm.sizes.threshold

    @property
    def repetitions(self) -> int:
        """The number of independent hash functions, whose median gives the estimate."""
        return self._state.algorithm.sizes.repetitions

    @property
    def value_kind(self) -> str | None:
        """The kind of value held, such as "text" or "(integer, date)". None if there is none."""
        return self._state.kind or None

    def add(self, value: Any) -> None:
        """Add one value, point or set.

        Values are integers, floats, text, bytes, booleans, dates, times, timestamps, durations,
        decimals, UUIDs, and tuples of them. One sketch holds one kind.

        Args:
            value: What to add. None is skipped.

        Example:
            >>> from f0beam.sketches import Minimum
            >>> sketch = Minimum()
            >>> sketch.add(("NO", 7))
            >>> sketch.estimate()
            Estimate(1, exact)
        """
        signature = _signature(value)
        if signature is not None and signature == self._accepted:
            universe = self.universe
            self._buffer.append(universe.encode(value) if universe else value)
        elif isinstance(value, StructuredSet) and self.universe and value.can_wait(self.universe):
            self._sets.append(value)
        else:
            # In a small universe no search is costly enough to be refused, so sets may wait.
            universe = self.universe
            small = bool(universe and universe.width <= 256 and len(universe.fields) <= 4)
            self._array.update([value], defer=small)
            if signature is bytes:
                warn_of_sketches([value])
            self._accepted = signature
        if len(self._buffer) + len(self._sets) >= _BUFFER:
            _ = self._array

    def update(self, values: Any) -> None:
        """Add many values, points or sets.

        Args:
            values: An iterable, or a column or table of NumPy, Arrow, pandas or Polars. Each row of
                a table is one tuple. Missing values are skipped.

        Example:
            >>> from f0beam.sketches import Minimum
            >>> sketch = Minimum()
            >>> sketch.update([1, 2, 2, None])
            >>> sketch.estimate()
            Estimate(2, exact)
        """
        if isinstance(values, str | bytes | bytearray):
            raise F0Error("update() takes many values; use add() for one text or one bytes object")
        kind = self.value_kind
        self._array.update(values)
        if kind is None and self.value_kind == "bytes":
            warn_of_sketches(values)

    def merge(self, other: "Sketch") -> None:
        """Add everything that another sketch holds to this one.

        Args:
            other: A sketch of the same kind and parameters. If only epsilon differs, this one gets
                the larger.

        Raises:
            IncompatibleSketches: The two differ in anything else.

        Example:
            >>> from f0beam.sketches import Minimum
            >>> a, b = Minimum(), Minimum()
            >>> a.add(1)
            >>> b.add(2)
            >>> a.merge(b)
            >>> a.estimate()
            Estimate(2, exact)
        """
        if not isinstance(other, Sketch):
            raise IncompatibleSketches(
                f"a {self.name} sketch cannot merge a {type(other).__name__}"
            )
        self._array.merge(other._array, FIRST)

    def __or__(self, other: "Sketch") -> Self:
        if isinstance(other, Expression):
            return NotImplemented
        union = self.copy()
        union.merge(other)
        return union

    def copy(self) -> Self:
        """Return an equal sketch that changes independently of this one.

        Example:
            >>> from f0beam.sketches import Minimum
            >>> sketch = Minimum()
            >>> sketch.copy().add(1)
            >>> sketch.estimate()
            Estimate(0, exact)
        """
        array = self._array
        return self._of(SketchArray(array.algorithm, 1, array.lists(), array.kind))

    def estimate(self) -> Estimate:
        """Return the size of the union, with its bounds.

        Example:
            >>> from f0beam.sketches import Minimum
            >>> sketch = Minimum()
            >>> sketch.update(range(100_000))
            >>> size = sketch.estimate()
            >>> size.lower <= 100_000 <= size.upper
            True
        """
        return self._array.estimate(0)

    def to_bytes(self) -> bytes:
        """Return the sketch as versioned, checksummed bytes, which `from_bytes` reads.

        Example:
            >>> from f0beam.sketches import Minimum, from_bytes
            >>> sketch = Minimum()
            >>> sketch.add("ada")
            >>> from_bytes(sketch.to_bytes()) == sketch
            True
        """
        return next(codec.encode(self._array))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_bytes, (self.to_bytes(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sketch) and self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        holds = repr(self.universe) if self.universe else self.value_kind or "elements"
        profile = f", profile={self.parameters.profile!r}" * (self.parameters.profile != "tight")
        accuracy = f"epsilon={self.epsilon}, delta={self.delta}, seed={self.seed}{profile}"
        return f"<{type(self).__name__} of {holds}, {accuracy}: {self.estimate()!r}>"


class SampleSketch(Sketch):
    """A sketch whose hash values are a sample of its union, so it also intersects and samples."""

    __slots__ = ()

    def __and__(self, other: "Sketch | Expression") -> "Expression":
        """The intersection; call `.estimate()` on it."""
        return Expression.of(self) & other

    def __sub__(self, other: "Sketch | Expression") -> "Expression":
        """The difference; call `.estimate()` on it."""
        return Expression.of(self) - other

    def __xor__(self, other: "Sketch | Expression") -> "Expression":
        """The members of exactly one; call `.estimate()` on it."""
        return Expression.of(self) ^ other

    def sample(self, count: int) -> list[Any]:
        """Return some members of the union. The sketch must have a universe.

        They are the members with the smallest hashes, so a seed always gives the same ones. Each
        member is about as likely as any other, but the samples are not independent. In a weighted
        universe they are assignments, drawn about as the weights say, and may repeat.

        Args:
            count: The number of members to return. There are fewer if the sketch holds fewer.

        Example:
            >>> from f0beam.sketches import Bits, Minimum, Range
            >>> sketch = Minimum(universe=Bits(32))
            >>> sketch.add(Range(100, 102))
            >>> sorted(sketch.sample(5))
            [100, 101, 102]
        """
        return members.sample(self._array, count)


_Steps = tuple[Callable[[Any, Any], Any] | None, ...]  # in postfix; None is the next operand


@dataclass(frozen=True, repr=False, eq=False)
class Expression:
    """Sketches joined by `&`, `-`, `|` and `^`, as they were when it was written.

    The interval of `estimate()` is wide where the result is a small share of every operand.
    """

    _operands: tuple[Sketch, ...]
    _steps: _Steps

    @staticmethod
    def of(value: "Sketch | Expression") -> "Expression":
        if isinstance(value, Expression):
            return value
        if not isinstance(value, Sketch):
            raise F0Error(f"set algebra needs sketches; this is {type(value).__name__}")
        check_overlaps(value._array.algorithm)
        return Expression((value.copy(),), (None,))

    def _join(self, step: Callable[[Any, Any], Any], other: "Sketch | Expression") -> "Expression":
        right = Expression.of(other)
        _ = self._operands[0] | right._operands[0]  # refuses a mismatch
        return Expression(self._operands + right._operands, (*self._steps, *right._steps, step))

    def __and__(self, other: "Sketch | Expression") -> "Expression":
        return self._join(operator.and_, other)

    def __sub__(self, other: "Sketch | Expression") -> "Expression":
        return self._join(operator.gt, other)

    def __or__(self, other: "Sketch | Expression") -> "Expression":
        return self._join(operator.or_, other)

    def __ror__(self, other: Sketch) -> "Expression":
        return Expression.of(other) | self

    def __xor__(self, other: "Sketch | Expression") -> "Expression":
        return self._join(operator.xor, other)

    def __repr__(self) -> str:
        return f"<Expression of {len(self._operands)} sketches: {self.estimate()!r}>"

    def estimate(self) -> Estimate:
        sample = Sample.of([Side(operand._array) for operand in self._operands])
        return Overlap(sample).estimate(functools.partial(_evaluated, self._steps))


def _evaluated(steps: _Steps, *operands: np.ndarray) -> np.ndarray:
    stack: list[np.ndarray] = []
    remaining = iter(operands)
    for step in steps:
        stack.append(next(remaining) if step is None else step(stack.pop(-2), stack.pop()))
    return stack[0]


def array_of(sketch: Sketch) -> SketchArray:
    """A sketch's state: an array of one."""
    return sketch._array


def sketch_of(array: SketchArray) -> Sketch:
    """The sketch whose state is this array of one."""
    return _CLASSES[array.algorithm.name]._of(array)


def empty_like(sketch: Sketch) -> Sketch:
    return sketch_of(SketchArray(sketch._array.algorithm))


def from_bytes(data: bytes) -> Sketch:
    """Read a sketch from its bytes.

    Args:
        data: What `Sketch.to_bytes` returned, in this release or an earlier one.

    Raises:
        CorruptSketch: The bytes are anything else.

    Example:
        >>> from f0beam.sketches import Minimum, from_bytes
        >>> from_bytes(Minimum(epsilon=0.1).to_bytes()).epsilon
        0.1
    """
    return merge_bytes([data])


def merge_bytes(stored: Iterable[bytes]) -> Sketch:
    """Merge stored sketches into one.

    This is much faster than reading each with `from_bytes` and merging it.

    Args:
        stored: The bytes of each sketch. There must be at least one.

    Example:
        >>> from f0beam.sketches import Minimum, merge_bytes
        >>> monday, tuesday = Minimum(), Minimum()
        >>> monday.update([1, 2])
        >>> tuesday.update([2, 3])
        >>> merge_bytes([monday.to_bytes(), tuesday.to_bytes()]).estimate()
        Estimate(3, exact)
    """
    array = None
    for run in codec.runs(stored):
        array = array or SketchArray(run.header.algorithm)
        codec.decode(array, run, None)
    if array is None:
        raise F0Error("there is no sketch to merge")
    return sketch_of(array)
