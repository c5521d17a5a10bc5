"""What a sketch answers."""

import decimal
import math
import sys
from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from f0beam.sketches.errors import Stopped

Number = int | float | Fraction
GROUPING = "grouping"  # the column of results that `Subtotals` adds
RANK, IN_DOUBT = "rank", "in_doubt"  # those that `TopKeys` adds
STEP = "step"  # the one that numbers the rows of a `Funnel`
NUMBERS = ("estimate", "lower", "upper")  # what results call an estimate's three
_FULL_DIGITS, _EXACT_DIGITS = 10**40, 10**4000


class Bounds(Protocol):
    """What an interval needs to know of a sketch's parameters."""

    @property
    def epsilon(self) -> float: ...

    @property
    def weighted(self) -> bool: ...

    @property
    def real(self) -> bool: ...

    @property
    def bits(self) -> int | None: ...


@dataclass(frozen=True, slots=True, repr=False)
class Estimate:
    """The size of a union, with a lower and an upper bound.

    The true size lies between the bounds with probability at least 1 − delta. Counts are ints of
    any size. Probabilities and volumes are floats, or Fractions where a float would overflow or
    underflow. `int()` and `float()` give the value.

    Args:
        value: The best estimate.
        lower: The lower bound.
        upper: The upper bound.
        exact: Whether `value` is the true size.

    Example:
        >>> from f0beam.sketches import count_union
        >>> size = count_union(range(100_000))
        >>> size.lower <= 100_000 <= size.upper, size.exact
        (True, False)
    """

    value: Number
    lower: Number
    upper: Number
    exact: bool = False

    @staticmethod
    def exactly(value: Number) -> "Estimate":
        """Return the estimate of a size that is known.

        Args:
            value: The size.

        Example:
            >>> from f0beam.sketches import Estimate
            >>> Estimate.exactly(3)
            Estimate(3, exact)
        """
        return Estimate(value, value, value, True)

    @staticmethod
    def around(size: Fraction, parameters: Bounds, at_least: int = 0) -> "Estimate":
        """The interval that the (ε, δ) guarantee puts around a size."""
        return within(size, 1 + Fraction(parameters.epsilon), parameters, at_least)

    @staticmethod
    def between(
        size: Fraction, lower: Fraction, upper: Fraction, parameters: Bounds, at_least: int = 0
    ) -> "Estimate":
        """Clip to what is possible, and round. `at_least` counts members that were seen."""
        if parameters.real:
            most = 1 if parameters.weighted else max(size, upper)
            reals = [real(Fraction(min(x, most))) for x in (size, lower, upper)]
            return Estimate(reals[0], reals[1], reals[2])
        return _clipped(round(size), math.floor(lower), math.ceil(upper), parameters, at_least)

    def doubled(self, times: int) -> "Estimate":
        """The count with so many more variables that nothing constrains. A count is a whole number,
        so bounds that were rounded outwards still hold."""
        value, lower, upper = (x * (1 << times) for x in (self.value, self.lower, self.upper))
        return Estimate(value, lower, upper, self.exact)

    @property
    def log2(self) -> float:
        """The logarithm of the value to base 2, ignoring its sign. It is -inf for 0."""
        if not self.value:
            return -math.inf
        if isinstance(self.value, Fraction):
            return math.log2(abs(self.value.numerator)) - math.log2(self.value.denominator)
        return math.log2(abs(self.value))

    def __float__(self) -> float:
        return float(self.value)

    def __int__(self) -> int:
        return round(self.value)

    def __repr__(self) -> str:
        value, lower, upper = (format_number(x) for x in (self.value, self.lower, self.upper))
        return f"Estimate({value}, {'exact' if self.exact else f'lower={lower}, upper={upper}'})"


def within(size: Fraction, factor: Fraction, parameters: Bounds, at_least: int) -> Estimate:
    """With bounds a `factor` away. Those of a count are found on integers, which is far quicker."""
    if parameters.real:
        return Estimate.between(size, size / factor, size * factor, parameters, at_least)
    top, bottom = size.as_integer_ratio()
    more, less = factor.as_integer_ratio()
    lower = top * less // (bottom * more)
    upper = -(-top * more // (bottom * less))
    return _clipped(round(size), lower, upper, parameters, at_least)


def _clipped(value: int, lower: int, upper: int, parameters: Bounds, at_least: int) -> Estimate:
    counts = [max(value, at_least), max(lower, at_least), max(upper, at_least)]
    if parameters.bits is not None and counts[2].bit_length() > parameters.bits:
        counts = [min(x, 1 << parameters.bits) for x in counts]
    return Estimate(counts[0], counts[1], counts[2])


def result_name(key: str, results: Collection[str], keys: Collection[str]) -> str:
    """What one of the `keys` is called in a flat row: `key_NAME` if a result has its name."""
    name = key
    while name in results or (name != key and name in keys):
        name = f"key_{name}"
    return name


def real(value: Fraction) -> float | Fraction:
    fits = not value or sys.float_info.min < abs(value) < sys.float_info.max
    return float(value) if fits else value


def with_bounds(error: Stopped, lower: Fraction, upper: Fraction, is_real: bool) -> Stopped:
    """The same error, with what is known of the answer so far."""
    low, high = (format_number(real(x) if is_real else int(x)) for x in (lower, upper))
    told = type(error)(error.message, f"so far, the answer is known to lie from {low} to {high}")
    told.bounds = lower, upper
    return told


def format_number(number: Number, exact: bool = False) -> str:
    """As JSON writes it: every digit of a count up to 40, or up to 4,000 if it is `exact`; and 10
    significant digits otherwise."""
    if isinstance(number, int) and number < (_EXACT_DIGITS if exact else _FULL_DIGITS):
        return str(number)
    if isinstance(number, float):
        return repr(float(f"{number:.10g}"))
    return f"{as_decimal(number):.9e}"


def as_decimal(number: int | Fraction) -> decimal.Decimal:
    """To 30 digits. Only the leading bits are converted: str() takes quadratic time on long
    ints."""
    with decimal.localcontext(prec=30, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN):
        parts = []
        for part in number.as_integer_ratio():
            shift = max(part.bit_length() - 128, 0)
            parts.append((part >> shift) * decimal.Decimal(2) ** shift)
        return parts[0] / parts[1]
