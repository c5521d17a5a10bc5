"""What a kind of set provides: a columnar `SetBatch`, which yields `Searchable`s for the
kernels."""

import dataclasses
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.affine import Matrices
from f0beam.sketches.kernels.jit import Floats, Ints
from f0beam.sketches.kernels.runs import offsets, take_runs
from f0beam.sketches.sets.universe import Bits, Reals


class SearchPlan(NamedTuple):
    """One search for the values under a limit, before it runs."""

    width: int  # of the universe
    depths: Floats  # log2 of each owner's limit
    wanted: int  # values that one set can contribute
    repetitions: int
    table: bool  # whether the whole hash matrix is needed anyway


class Searchable(Protocol):
    """Sets in the form that one kernel searches, sorted by owner."""

    @property
    def owner(self) -> Ints: ...

    @property
    def inverse(self) -> bool:
        """Whether the kernel hashes points, and so needs the whole matrix and full-width values."""

    def seconds(self, plan: SearchPlan) -> float:
        """The predicted time for one repetition."""

    def bind(self, hashes: Matrices, width: int, words: int) -> Callable[..., int]:
        """The kernel, waiting for the arguments that all searches share (`kernels.spaces`)."""


class Member(Protocol):
    """One set as sampling sees it, on points that are n-bit integers."""

    @property
    def size(self) -> int: ...

    def sample(self, rng: random.Random) -> Any: ...

    def __contains__(self, point: Any) -> bool: ...


@dataclass(frozen=True, eq=False)
class SetBatch:
    """Many non-empty sets of one kind. `owner` says which row, or which sketch, each belongs to.

    Every array has a row for each set, except `starts` and those named in `per_item`, in which
    set i has the rows from `starts[i]` to `starts[i + 1]`.
    """

    owner: Ints
    per_item: ClassVar[tuple[str, ...]] = ()

    def __len__(self) -> int:
        return len(self.owner)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays().values())

    def bytes_of_each(self) -> Ints:
        arrays = self.arrays()
        sizes = np.diff(arrays["starts"]) if self.per_item else np.zeros(len(self), np.int64)
        widths = {name: array[:1].nbytes for name, array in arrays.items()}
        per_item = sum(widths.pop(name) for name in self.per_item)
        return sizes * per_item + sum(widths.values())

    def arrays(self) -> dict[str, np.ndarray]:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def shape(self) -> tuple[Any, ...]:
        """Batches of equal shape can be joined."""
        state = self.__getstate__().values()
        return type(self), *(v.shape[1:] if isinstance(v, np.ndarray) else v for v in state)

    def owned_by(self, owner: Ints) -> Self:
        return dataclasses.replace(self, owner=owner)

    def take(self, indices: np.ndarray) -> Self:
        arrays, taken, items = self.arrays(), {}, indices
        if self.per_item:
            taken["starts"], items = take_runs(arrays.pop("starts"), indices)
        for name, array in arrays.items():
            taken[name] = array.take(items if name in self.per_item else indices, axis=0)
        return dataclasses.replace(self, **taken)

    def where(self, keep: np.ndarray) -> Self:
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def by_owner(self) -> Self:
        ordered = (self.owner[1:] >= self.owner[:-1]).all()
        return self if ordered else self.take(np.argsort(self.owner, kind="stable"))

    def density(self, width: int) -> Floats:
        """log2 of each set's share of a universe of `width` bits."""
        raise NotImplementedError

    def measure(self, width: int, owners: int) -> tuple[Floats, Floats]:
        """For each owner, log2 of the sum of its sets' shares, and of the largest share."""
        density, largest = self.density(width), np.full(owners, -np.inf)
        np.maximum.at(largest, self.owner, density)
        sums = np.bincount(self.owner, np.exp2(density - largest[self.owner]), owners)
        return largest + np.log2(np.maximum(sums, 1)), largest

    def prepare(self, plan: SearchPlan) -> list[Searchable]:
        """The same union, in the form that is cheapest to search. Keeps the order of owners."""
        raise NotImplementedError

    def sampling_seconds(self, samples: int) -> float:
        """The predicted time to sample these sets instead, where that is known to be quick."""
        return float("inf")

    def members(self, width: int) -> Iterator[Member]:
        raise F0Error("this kind of set has no size or sampler: use a hashing sketch")


def join(batches: Sequence[SetBatch]) -> list[SetBatch]:
    """The same sets in as few batches as their shapes allow."""
    alike: dict[Any, list[SetBatch]] = {}
    for batch in batches:
        if len(batch):
            alike.setdefault(batch.shape, []).append(batch)
    joined = []
    for first, *others in alike.values():
        arrays = [batch.arrays() for batch in (first, *others)]
        merged: dict[str, Any] = {
            name: offsets(np.concatenate([np.diff(part[name]) for part in arrays]))
            if name == "starts"
            else np.concatenate([part[name] for part in arrays])
            for name in (arrays[0] if others else ())
        }
        joined.append(dataclasses.replace(first, **merged) if others else first)
    return joined


def between(batches: Sequence[SetBatch], first: int, last: int) -> list[SetBatch]:
    """The sets of owners first to last − 1, from batches sorted by owner."""
    runs = [np.arange(*np.searchsorted(batch.owner, (first, last))) for batch in batches]
    return [batch.take(run) for batch, run in zip(batches, runs, strict=True) if len(run)]


def renumbered(batches: Sequence[SetBatch], chosen: Ints, owners: int) -> list[SetBatch]:
    """The sets of the `chosen` among so many owners, now owned by their places in `chosen`."""
    place = np.full(owners if batches else 0, -1)
    if batches:
        place[chosen] = np.arange(len(chosen))
    moved = [batch.owned_by(place[batch.owner]) for batch in batches]
    return join([batch.where(batch.owner >= 0) for batch in moved])


class StructuredSet:
    """A set as a user writes it. It gets its meaning from the universe of the sketch."""

    @classmethod
    def gather(cls, sets: Sequence[Self], universe: Bits) -> list[SetBatch]:
        """Batches with the same unions, in which `owner` is a position in `sets`."""
        raise NotImplementedError

    @classmethod
    def gather_real(cls, sets: Sequence[Self], universe: Reals) -> list[SetBatch]:
        raise F0Error(f"a {cls.__name__} is a set of bit strings, not a box of real numbers")

    def can_wait(self, universe: Bits) -> bool:
        """Whether it is plain that the set is sound and cheap to search, so that a sketch may put
        it off until it has many."""
        return False

    def terms(self, universe: Bits) -> Iterator[list[int]]:
        """The terms of a DNF of this set, one at a time."""
        raise F0Error(f"a {type(self).__name__} has no short DNF")
