"""The result lines of the model counting competition."""

import decimal
from collections.abc import Iterator
from fractions import Fraction

from f0beam.sketches import ModelCount
from f0beam.sketches.estimate import as_decimal


def lines(answer: ModelCount, task: str, remark: str) -> Iterator[str]:
    """A count is printed in full, and a weight with 15 significant digits."""
    estimate = answer.estimate
    yield f"s {'SATISFIABLE' if estimate.value or answer.satisfiable else 'UNSATISFIABLE'}"
    yield f"c s type {task}"
    number = as_decimal(Fraction(estimate.value))
    logarithm = f"{float(number.copy_abs().log10()):#.15g}" if number else "-inf"
    yield f"c s {'neglog10' if number < 0 else 'log10'}-estimate {logarithm}"
    how = "exact" if estimate.exact else "approx"
    if isinstance(estimate.value, int) and "w" not in task:
        yield f"c s {how} arb int {decimal.Decimal(estimate.value):f}"  # str() refuses long ints
    else:
        digits, _, power = f"{number or 0.0:.14e}".partition("e")
        yield (
            f"c s {how} {'double' if abs(int(power)) < 307 else 'arb'} prec-sci "
            f"{digits}e{int(power):+03}"
        )
    yield f"c o {remark}"
