"""What a sketch is a function of, besides its union."""

import math
from dataclasses import dataclass
from typing import Literal

from f0beam.sketches.errors import F0Error, TooCostly
from f0beam.sketches.limits import MAX_VALUES
from f0beam.sketches.sets.universe import Bits, Reals, integer

LEAST_DELTA = 1e-15

# The choices of the public signatures.
Profile = Literal["tight", "paper", "compact"]
Family = Literal["toeplitz", "xor"]
Hashing = Literal["minimum", "bucketing", "estimation"]
HashingOrAuto = Literal["auto", "minimum", "bucketing", "estimation"]
AnySketch = Literal["auto", "minimum", "bucketing", "estimation", "sampling"]
Output = Literal["estimate", "sketch"]


@dataclass(frozen=True)
class Parameters:
    """The arguments of a sketch, checked.

    An estimate is within a factor 1 + `epsilon` of the true count, with probability at least 1 −
    `delta`. `universe` is None for plain elements. `profile` is "tight" (the smallest proven
    sizes), "compact" (the fewest stored bytes), or "paper", whose `family` of affine hashes is
    "toeplitz" or "xor".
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
        if not 0 < self.epsilon <= 1e6:
            raise F0Error(f"epsilon must be in (0, 10⁶], such as 0.05 for 5%, not {self.epsilon}")
        if not LEAST_DELTA <= self.delta < 1:
            raise F0Error(f"delta must be in [1e-15, 1), not {self.delta}")
        if not 0 <= self.seed < 2**63:
            raise F0Error(f"the seed must be from 0 to 2^63 - 1, not {self.seed}")
        if not isinstance(self.universe, Bits | Reals | None):
            raise F0Error(f"a universe is Bits(...), Reals(...) or None, not {self.universe!r}")
        if self.profile not in ("tight", "paper", "compact"):
            raise F0Error(f"the profile is 'tight', 'paper' or 'compact', not {self.profile!r}")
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
    def bits(self) -> int | None:
        """log₂ of the most that a count can be; None for elements, probabilities and volumes."""
        return (
            self.universe.width if isinstance(self.universe, Bits) and not self.weighted else None
        )

    @property
    def real(self) -> bool:
        """Whether the answer is a probability or a volume, and not a count."""
        return self.weighted or isinstance(self.universe, Reals)

    @property
    def tolerance(self) -> float:
        """The part of epsilon that is left for sampling error once weights or coordinates are
        rounded. The bounds are derived for at most 1, which serves any larger epsilon too."""
        return min(self.epsilon, 1) * (0.99 if self.real else 1)

    def refuse(self, values: float) -> None:
        raise TooCostly(
            f"epsilon {self.epsilon:g} and delta {self.delta:g} need {values:.2g} values or more "
            f"in each sketch, {values * 8 / 2**20:,.4g} MiB of memory; the limit is "
            f"{MAX_VALUES:,} values: raise epsilon"
        )
