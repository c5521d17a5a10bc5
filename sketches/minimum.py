"""The Minimum sketch."""

from fractions import Fraction

from f0beam.sketches import tails, theta
from f0beam.sketches.hashing.affine import Family
from f0beam.sketches.kernels.lists import SMALLEST
from f0beam.sketches.parameters import Spec
from f0beam.sketches.smallest import SmallestValues


class Minimum(SmallestValues):
    """Keeps the k smallest hash values; the k-th, z, estimates the union as (k − 1)·2ⁿ/z.

    It is exact below k members. On elements it is a DataSketches theta sketch.

    >>> users = Minimum()
    >>> users.update(["ada", "grace", "ada"])
    >>> users.estimate()
    Estimate(2, exact)
    """

    name = "minimum"
    _trim = SMALLEST
    __slots__ = ()

    @staticmethod
    def _failures(threshold: int, epsilon: float, tail: tails.Tail) -> tuple[float, float]:
        held = threshold - 1
        if tail is tails.cantelli:  # a small universe rounds the cut up by one value
            return tail(held * (1 + epsilon), held), tail(held / (1 + epsilon) + 1, threshold)
        # These chances are exact for an ideal hash, so half of delta is kept back for the real one.
        return 2 * tail(held * (1 + epsilon), held), 2 * tail(held / (1 + epsilon), threshold)

    @classmethod
    def _family(cls, spec: Spec) -> Family:
        output = spec.width * (3 if spec.parameters.profile == "paper" else 1)
        return Family(spec.family, spec.parameters.seed, spec.width, output)

    @classmethod
    def _share(cls, spec: Spec, repetition: int, held: int, limit: int) -> Fraction:
        if spec.parameters.profile == "tight":
            return Fraction(held, limit)
        family = cls._family(spec)
        largest = max(family.hash_value(repetition, limit), 1)
        return Fraction(spec.sizes.threshold << (family.output - spec.width), largest)

    def to_theta(self, compressed: bool = False) -> bytes:
        """An Apache DataSketches compact theta sketch: serial version 3, or 4 if `compressed`."""
        return theta.export(self._column, compressed)

    @classmethod
    def from_theta(
        cls,
        data: bytes,
        epsilon: float | None = None,
        delta: float = 0.05,
        seed: int = 0,
        *,
        value_kind: str | None = None,
    ) -> "Minimum":
        """Read a compact theta sketch of serial version 3 or 4, made with DataSketches' seed
        9001 + `seed`.

        `epsilon` defaults to 0.05, or to the best that a smaller sketch supports. Theta sketches do
        not say what they hold: name the `value_kind` to have later merges checked.
        """
        return object.__new__(cls)._start(theta.load(cls, data, epsilon, delta, seed, value_kind))
