"""What a sketch answers."""

import decimal
import math
import sys
from dataclasses import dataclass
from fractions import Fraction

from f0beam.sketches.parameters import Parameters
from f0beam.sketches.universe import Bits, Reals

Number = int | float | Fraction
_FULL_DIGITS = 10**40


@dataclass(frozen=True, slots=True, repr=False)
class Estimate:
    """The truth lies in [`lower`, `upper`] but for a chance of delta, and is `value` if `exact`.

    Counts are ints of any size. Probabilities and volumes are floats, or Fractions where a float
    would overflow or underflow.
    """

    value: Number
    lower: Number
    upper: Number
    exact: bool = False

    @staticmethod
    def exactly(value: Number) -> "Estimate":
        return Estimate(value, value, value, True)

    @staticmethod
    def around(size: Fraction, parameters: Parameters, at_least: int = 0) -> "Estimate":
        """The interval that the (ε, δ) guarantee puts around a size."""
        factor = 1 + Fraction(parameters.epsilon)
        return Estimate.between(size, size / factor, size * factor, parameters, at_least)

    @staticmethod
    def between(
        size: Fraction, lower: Fraction, upper: Fraction, parameters: Parameters, at_least: int = 0
    ) -> "Estimate":
        """Clip to what is possible, and round. `at_least` counts members that were seen."""
        universe = parameters.universe
        if parameters.weighted or isinstance(universe, Reals):
            most = 1 if parameters.weighted else max(size, upper)
            reals = [real(Fraction(min(x, most))) for x in (size, lower, upper)]
            return Estimate(reals[0], reals[1], reals[2])
        counts = [max(x, at_least) for x in (round(size), math.floor(lower), math.ceil(upper))]
        if isinstance(universe, Bits) and counts[2].bit_length() > universe.width:
            counts = [min(x, 1 << universe.width) for x in counts]
        return Estimate(counts[0], counts[1], counts[2])

    def doubled(self, times: int) -> "Estimate":
        """The count with so many more variables that nothing constrains."""
        value, lower, upper = (x * (1 << times) for x in (self.value, self.lower, self.upper))
        return Estimate(value, lower, upper, self.exact)

    @property
    def log2(self) -> float:
        """log₂ of the value, which is -inf for 0."""
        if isinstance(self.value, Fraction):
            return math.log2(self.value.numerator) - math.log2(self.value.denominator)
        return math.log2(self.value) if self.value else -math.inf

    def __float__(self) -> float:
        return float(self.value)

    def __int__(self) -> int:
        return round(self.value)

    def __repr__(self) -> str:
        value, lower, upper = (format_number(x) for x in (self.value, self.lower, self.upper))
        return f"Estimate({value}, {'exact' if self.exact else f'lower={lower}, upper={upper}'})"


def real(value: Fraction) -> float | Fraction:
    return float(value) if not value or sys.float_info.min < value < sys.float_info.max else value


def format_number(number: Number) -> str:
    """As JSON writes it: every digit of a count up to 40, and 10 significant digits otherwise."""
    if isinstance(number, int) and number < _FULL_DIGITS:
        return str(number)
    if isinstance(number, float):
        return repr(float(f"{number:.10g}"))
    # Only the leading bits are converted: str() refuses, and takes quadratic time on, long ints.
    with decimal.localcontext(prec=30, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN):
        parts = []
        for part in number.as_integer_ratio():
            shift = max(part.bit_length() - 128, 0)
            parts.append((part >> shift) * decimal.Decimal(2) ** shift)
        return f"{parts[0] / parts[1]:.9e}"
