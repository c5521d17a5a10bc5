"""What a sketch is a function of, besides its union."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, NamedTuple, cast

from f0beam.sketches.errors import F0Error, IncompatibleSketches, TooCostly
from f0beam.sketches.kernels.lists import RANK_BITS, REGISTERS
from f0beam.sketches.limits import MAX_VALUES
from f0beam.sketches.lists import Rule
from f0beam.sketches.universe import Bits, Reals, integer

if TYPE_CHECKING:
    from f0beam.sketches.sketch import Sketch


@dataclass(frozen=True)
class Parameters:
    """An estimate is within a factor 1 + `epsilon` of the truth, but for a chance of `delta`.

    `universe` is None for plain elements. `profile` is "tight" (the smallest proven sizes) or
    "paper", whose `family` of affine hashes is "toeplitz" or "xor".
    """

    epsilon: float = 0.05
    delta: float = 0.05
    seed: int = 0
    universe: Bits | Reals | None = None
    profile: str = "tight"
    family: str | None = None

    def __post_init__(self) -> None:
        for name in ("epsilon", "delta"):
            try:
                object.__setattr__(self, name, float(getattr(self, name)))
            except (TypeError, ValueError):
                raise F0Error(f"{name} must be a number, not {getattr(self, name)!r}") from None
        object.__setattr__(self, "seed", integer(self.seed, "the seed"))
        if not 0 < self.epsilon <= 1:
            raise F0Error(f"epsilon must be in (0, 1], such as 0.05 for 5%, not {self.epsilon}")
        if not 1e-15 <= self.delta < 1:
            raise F0Error(f"delta must be in [1e-15, 1), not {self.delta}")
        if not 0 <= self.seed < 2**63:
            raise F0Error(f"the seed must be from 0 to 2^63 - 1, not {self.seed}")
        if not isinstance(self.universe, Bits | Reals | None):
            raise F0Error(f"a universe is Bits(...), Reals(...) or None, not {self.universe!r}")
        if self.profile not in ("tight", "paper"):
            raise F0Error(f"the profile is 'tight' or 'paper', not {self.profile!r}")
        if self.family not in ((None, "toeplitz", "xor") if self.profile == "paper" else (None,)):
            raise F0Error("a hash family, 'toeplitz' or 'xor', goes with the profile 'paper'")
        if self.epsilon**2 * MAX_VALUES < 0.1:
            self.refuse(1 / self.epsilon / self.epsilon)
        rounding = self.universe.rounding if isinstance(self.universe, Bits) else 0
        if rounding > math.log((1 + self.epsilon) / (1 + self.tolerance)):
            raise F0Error(
                "rounding the weights to 64 bits would cost more than 1% of epsilon: "
                "a weight is too near 0 or 1 (1e-15 is safe at the default epsilon)"
            )

    @property
    def weighted(self) -> bool:
        return isinstance(self.universe, Bits) and self.universe.weights is not None

    @property
    def tolerance(self) -> float:
        """The part of epsilon that is left for sampling error once weights are rounded."""
        return self.epsilon * (0.99 if self.weighted else 1)

    def refuse(self, values: float) -> None:
        raise TooCostly(
            f"epsilon {self.epsilon:g} and delta {self.delta:g} need {values:.2g} values or more "
            f"in each sketch, {values * 8 / 2**20:,.4g} MiB of memory; the limit is "
            f"{MAX_VALUES:,} values: raise epsilon"
        )


class Sizes(NamedTuple):
    """Each of `repetitions` hash functions keeps under `threshold` values.

    For Estimation these are groups, and the registers in each.
    """

    threshold: int
    repetitions: int


@dataclass(frozen=True)
class Spec:
    """A kind of sketch with its parameters, and what follows from them. Made by `Spec.of`."""

    method: "type[Sketch]"
    parameters: Parameters
    sizes: Sizes
    family: str  # ideal, permutation, toeplitz, xor or polynomial
    rule: Rule
    lists: int  # in one sketch

    @staticmethod
    def of(method: "type[Sketch]", parameters: Parameters) -> "Spec":
        return Spec._made(cast(Hashable, method), parameters)

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def _made(method: "type[Sketch]", parameters: Parameters) -> "Spec":
        if isinstance(parameters.universe, Reals):
            raise F0Error("real-valued boxes cannot be hashed: use the sampling sketch")
        spec = method._specify(parameters)
        if (values := spec.sizes.threshold * spec.sizes.repetitions) > MAX_VALUES:
            parameters.refuse(values)
        if parameters.family is None:
            return spec
        default = Spec.of(method, replace(parameters, family=None))
        return default if default.family == spec.family else spec

    @property
    def universe(self) -> Bits | None:
        return self.parameters.universe if isinstance(self.parameters.universe, Bits) else None

    @property
    def width(self) -> int:
        """The bits of a hash value; an element's 63-bit hash is a 64-bit point to the paper."""
        return self.universe.width if self.universe else 63 if self.family == "ideal" else 64

    @property
    def searches(self) -> int:
        """The hash functions under which each set is searched."""
        return self.lists if self.rule.kind != REGISTERS else self.rule.limit >> RANK_BITS

    def __reduce__(self) -> tuple[object, ...]:
        return _restore, (
            self.method,
            *(getattr(self.parameters, f.name) for f in fields(Parameters)),
        )

    def common(self, other: "Spec") -> "Spec":
        """The spec that a merge of the two has: the coarser, if they differ only in epsilon."""
        if self is other:
            return self
        ours, theirs = self.parameters, other.parameters
        for name, a, b in (
            ("kind", self.method.name, other.method.name),
            ("seed", ours.seed, theirs.seed),
            ("universe", ours.universe or "elements", theirs.universe or "elements"),
            ("profile", ours.profile, theirs.profile),
            ("hash family", self.family, other.family),
            ("delta", ours.delta, theirs.delta),
        ):
            if a != b:
                same = " (in their weights or variables)" if str(a) == str(b) else ""
                raise IncompatibleSketches(f"the sketches differ in {name}: {a} and {b}{same}")
        if ours.epsilon != theirs.epsilon and self.family == "polynomial":
            raise IncompatibleSketches(
                f"the sketches differ in epsilon ({ours.epsilon} and {theirs.epsilon}), which sets "
                "the degree of the paper's polynomials, so they share no hash function"
            )
        return self if ours.epsilon >= theirs.epsilon else other


@functools.lru_cache(maxsize=256)
def _restore(method: "type[Sketch]", *parameters: object) -> Spec:
    return Spec.of(method, Parameters(*parameters))  # type: ignore[arg-type]
