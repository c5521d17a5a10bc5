"""The universes that structured sets live in."""

import contextlib
import datetime
import functools
import ipaddress
import json
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from f0beam.sketches.errors import F0Error, FinerThanField, OutsideField
from f0beam.sketches.hashing.elements import hash_column, murmur_seed, nanoseconds
from f0beam.sketches.kernels.jit import Ints, Words
from f0beam.sketches.limits import MAX_FIELDS, MAX_VARIABLES

WEIGHT_BITS = 64
TICKS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_UNITS = ("", "date", *TICKS, "ipv4", "ipv6", "name")
_EPOCH = datetime.date(1970, 1, 1)


def integer(value: Any, what: str) -> int:
    """`value` as an int; a float is refused, not cut."""
    try:
        return operator.index(value)
    except TypeError:
        raise F0Error(f"{what} must be an integer, not {value!r}") from None


@dataclass(frozen=True)
class Field:
    """A named run of bits in a `Bits` universe, which holds one integer.

    Args:
        name: The name by which a `Box` refers to it.
        width: The number of bits.
        signed: Whether the integer may be negative.
        unit: What the integer stands for: "date" (days), "s", "ms", "us" or "ns" (since 1970),
            "ipv4", "ipv6", or "name" (the hash of a text, such as a chromosome's name).

    Example:
        >>> from f0beam.sketches import Bits, Field, Range, count_union
        >>> count_union([Range(-5, 5)], universe=Bits([Field("x", 16, signed=True)]))
        Estimate(11, exact)
    """

    name: str
    width: int
    signed: bool = False
    unit: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", integer(self.width, "the number of bits"))
        object.__setattr__(self, "signed", bool(self.signed))
        if not 1 <= self.width <= MAX_VARIABLES:
            raise F0Error(f"a universe has 1 to {MAX_VARIABLES:,} variables, not {self.width:,}")
        if not isinstance(self.name, str) or self.unit not in _UNITS:
            raise F0Error(f"a field needs a text as its name and one of the units {_UNITS}")

    def __str__(self) -> str:
        text = f"{'signed ' if self.signed else ''}{self.width} bits"
        return (
            f"{self.name}{': ' if self.name else ''}{text}{f' ({self.unit})' if self.unit else ''}"
        )

    @property
    def bias(self) -> int:
        """What is added to a value to store it, so that bit strings sort as the values do."""
        return 1 << (self.width - 1) if self.signed else 0

    def encode(self, value: Any, less: int = 0) -> int:
        """The bits that stand for `value`, or for the value `less` before it."""
        code = self._number(value) + self.bias - less
        if code < 0 or code.bit_length() > self.width:
            shown = value if code.bit_length() < 1000 else "a value"
            raise OutsideField(f"{shown} is outside its field ({self})", self.unit)
        return code

    def decode(self, code: int) -> Any:
        number = code - self.bias
        if self.unit in ("ipv4", "ipv6"):
            return (ipaddress.IPv4Address if self.unit == "ipv4" else ipaddress.IPv6Address)(number)
        if self.unit == "date" or self.unit in TICKS:
            return np.datetime64(number, "D" if self.unit == "date" else self.unit)  # type: ignore[call-overload]
        return number

    def _number(self, value: Any) -> int:
        if self.unit == "name" and isinstance(value, str):
            return int(name_codes([value])[0])
        if self.unit.startswith("ip") and not isinstance(value, int | np.integer):
            try:
                address = ipaddress.ip_address(value)
            except ValueError as error:
                raise F0Error(str(error)) from None
            if f"ipv{address.version}" == self.unit:
                return int(address)
        if self.unit == "date" and type(value) is datetime.date:
            return (value - _EPOCH).days
        ticks, rest = None, False
        if self.unit in TICKS and isinstance(value, datetime.datetime):
            ticks, remainder = divmod(nanoseconds(value), TICKS[self.unit])
            rest = bool(remainder)
        elif isinstance(value, np.datetime64) and (self.unit == "date" or self.unit in TICKS):
            if np.isnat(value):
                raise F0Error(f"NaT is no value of the field ({self})")
            unit = np.datetime_data(value.dtype)[0]
            unit = unit if unit in TICKS else "s"  # NumPy's own casts wrap round
            exact = int(value.astype(f"M8[{unit}]").astype(np.int64)) * TICKS[unit]
            ticks, remainder = divmod(exact, TICKS.get(self.unit, 86400 * 10**9))
            rest = bool(remainder)
        if rest:
            raise FinerThanField(f"{value} is finer than its field ({self})")
        return integer(value, f"a value of the field ({self})") if ticks is None else ticks


def name_codes(names: Any) -> Words:
    """What a "name" field stores. No seed enters, so no dictionary has to be shared."""
    return hash_column(names, murmur_seed(0)).hashes


class Bits:
    """A universe of bit strings, in which ranges, boxes and formulas are sets.

    Its bits are the variables of formulas, and variable 1 is the highest bit of the first field.
    `IPV4`, `IPV6` and `GENOME` are the universes that addresses and genome intervals are read into.

    Args:
        fields: A number of bits, a mapping from the names of fields to their widths, or `Field`s.
        weights: The probability that each variable is true. Answers are then probabilities, and a
            variable that is left out has 1/2.

    Example:
        >>> from f0beam.sketches import Bits, Box, Dnf, count_union
        >>> count_union([Box({"port": (80, 89)})], universe=Bits({"host": 8, "port": 16}))
        Estimate(2560, exact)
        >>> count_union([Dnf([[1, 2]])], universe=Bits(2, weights={1: "1/4"}))
        Estimate(0.125, exact)
    """

    def __init__(
        self,
        fields: int | Mapping[str, int] | Iterable[Field],
        *,
        weights: Mapping[int, Any] | None = None,
    ) -> None:
        if isinstance(fields, Mapping):
            fields = [Field(name, width) for name, width in fields.items()]
        self.fields = tuple(fields) if isinstance(fields, Iterable) else (Field("", fields),)
        if not 1 <= len(self.fields) <= MAX_FIELDS:
            raise F0Error(f"a universe has 1 to {MAX_FIELDS:,} fields, not {len(self.fields):,}")
        if not all(isinstance(field, Field) for field in self.fields):
            raise F0Error("give a number of bits, a mapping from names to widths, or Field objects")
        if len({field.name for field in self.fields}) < len(self.fields):
            raise F0Error("two fields have the same name")
        self.variables = Field("", sum(field.width for field in self.fields)).width
        self.projection: tuple[int, ...] | None = None
        self.weights = None if weights is None else _weights(weights, self.variables)

    @classmethod
    def over(cls, variables: Iterable[int]) -> "Bits":
        """Return the universe of some variables only, for CNFs that are projected on them.

        Args:
            variables: The numbers of the variables that count.

        Example:
            >>> from f0beam.sketches import Bits, Cnf, count_union
            >>> count_union([Cnf([[1, 2], [3]], projection=[2, 3])], universe=Bits.over([2, 3]))
            Estimate(2, exact)
        """
        chosen = tuple(sorted({integer(variable, "a variable") for variable in variables}))
        universe = cls(len(chosen))
        if not 1 <= chosen[0] <= chosen[-1] <= MAX_VARIABLES:
            raise F0Error(f"variables are numbered from 1 to {MAX_VARIABLES:,}")
        universe.projection = None if chosen[-1] == len(chosen) else chosen
        return universe

    @property
    def width(self) -> int:
        """The bits that are hashed. A weighted variable is a whole field of them."""
        return self.variables * (1 if self.weights is None else WEIGHT_BITS)

    @property
    def labels(self) -> Sequence[int]:
        """The number of the variable at each position."""
        return self.projection or range(1, self.variables + 1)

    def positions(self, variables: Ints) -> Ints:
        """The position, from 0, of each variable."""
        if self.projection is None:
            found = variables - 1
            wrong = (found < 0) | (found >= self.variables)
        else:
            labels = np.array(self.projection)
            found = np.minimum(np.searchsorted(labels, variables), len(labels) - 1)
            wrong = labels[found] != variables
        if wrong.any():
            raise F0Error(f"variable {variables[wrong][0]} is not in the universe {self!r}")
        return found

    def encode(self, point: Any) -> int:
        """A point (a value, or a tuple with one for each field) as an n-bit integer."""
        values = point if isinstance(point, tuple | list) else (point,)
        if len(values) != len(self.fields):
            raise F0Error(f"a point of {self!r} has {len(self.fields)} values, not {point!r}")
        code = 0
        for field, value in zip(self.fields, values, strict=True):
            code = code << field.width | field.encode(value)
        return code

    def decode(self, code: int) -> Any:
        values = []
        for field in reversed(self.fields):
            values.append(field.decode(code & ((1 << field.width) - 1)))
            code >>= field.width
        return values[0] if len(values) == 1 else tuple(reversed(values))

    def assignment(self, point: Any) -> list[int]:
        """Return a point as signed literals, one for each variable.

        Args:
            point: A value, or a tuple with one for each field, as `sample` returns them.

        Example:
            >>> from f0beam.sketches import Bits
            >>> Bits(3).assignment(0b101)
            [1, -2, 3]
        """
        digits = format(self.encode(point), f"0{self.variables}b")
        return [v if d == "1" else -v for v, d in zip(self.labels, digits, strict=True)]

    @functools.cached_property
    def cuts(self) -> tuple[Words, np.ndarray]:
        """A weighted variable is true where its field is under its cut, or always (weight 1)."""
        cuts = np.full(self.variables, 1 << (WEIGHT_BITS - 1), np.uint64)
        certain = np.zeros(self.variables, bool)
        for variable, weight in (self.weights or {}).items():
            certain[variable - 1], cuts[variable - 1] = divmod(_cut(weight), 1 << WEIGHT_BITS)
        return cuts, certain

    @functools.cached_property
    def rounding(self) -> float:
        """Rounding the weights changes any event's probability by a factor within e^±rounding."""
        total = 0.0
        for weight in (self.weights or {}).values():
            rare = min(weight, 1 - weight)
            if rare:
                cut = _cut(rare)
                error = Fraction(cut, 1 << WEIGHT_BITS) / rare - 1
                total += abs(math.log1p(error)) if cut else math.inf
        return total

    @functools.cached_property
    def description(self) -> str:
        """The one text that stands for this universe in stored sketches."""
        fields = [[field.name, field.width, field.signed, field.unit] for field in self.fields]
        weights = None if self.weights is None else [[v, str(w)] for v, w in self.weights.items()]
        return json.dumps([fields, self.projection, weights], separators=(",", ":"))

    @classmethod
    def from_description(cls, text: str) -> "Bits":
        fields, projection, weights = json.loads(text)
        if projection is not None:
            return cls.over(projection)
        return cls([Field(*f) for f in fields], weights=None if weights is None else dict(weights))

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.description,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bits) and self.description == other.description

    def __hash__(self) -> int:
        return hash(self.description)

    def __repr__(self) -> str:
        if self.projection:
            more = f", … {self.variables} variables" if self.variables > 8 else ""
            return f"Bits.over([{', '.join(map(str, self.projection[:8]))}{more}])"
        plain = self.fields == (Field("", self.variables),)
        text = str(self.variables) if plain else ", ".join(map(str, self.fields))
        return f"Bits({text}{'' if self.weights is None else ', weighted'})"


@functools.lru_cache(maxsize=16)
def restore(description: str) -> Bits:
    return Bits.from_description(description)


def _cut(weight: Fraction) -> int:
    return round(weight * (1 << WEIGHT_BITS))


def signed_weight(value: Any) -> Fraction:
    """A number, or a text such as "2/3" or "-1e-12", exactly; a float is read as it prints."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, int):
        return Fraction(value)
    text = str(value)
    with contextlib.suppress(ArithmeticError, ValueError):
        top, slash, bottom = text.partition("/")
        return _decimal(top) / _decimal(bottom) if slash else _decimal(top)
    raise F0Error(f"a weight is a number, such as 2/3 or 0.75, not {text[:40]!r}")


def _decimal(text: str) -> Fraction:
    """Fraction would build 10 ** exponent, however long; and int() refuses over 4,300 digits."""
    if len(text.lower().partition("e")[2].lstrip("+-0")) > 5:
        raise OverflowError
    return Fraction(Decimal(text))


def weight(value: Any) -> Fraction:
    with contextlib.suppress(F0Error):
        if (number := signed_weight(value)) >= 0:
            return number
    raise F0Error(f"a weight is a number from 0 up, such as 2/3 or 0.75, not {str(value)[:40]!r}")


def probability(value: Any) -> Fraction:
    with contextlib.suppress(F0Error):
        if (number := weight(value)) <= 1:
            return number
    raise F0Error(f"a weight is a number in [0, 1], such as 2/3 or 0.75, not {str(value)[:40]!r}")


def _weights(weights: Mapping[int, Any], variables: int) -> dict[int, Fraction]:
    checked = {integer(v, "a variable"): probability(weight) for v, weight in weights.items()}
    for variable in checked:
        if not 1 <= variable <= variables:
            raise F0Error(f"variable {variable} has a weight, but there are {variables} variables")
    return {v: checked[v] for v in sorted(checked) if 2 * checked[v] != 1}


@dataclass(frozen=True)
class Reals:
    """A universe of real numbers, in which the size of a union of boxes is its volume.

    Args:
        dimensions: The number of sides that each box has.

    Example:
        >>> from f0beam.sketches import Box, Reals, count_union
        >>> count_union([Box([(0.0, 1.5), (0.0, 2.0)])], universe=Reals(2))
        Estimate(3.0, exact)
    """

    dimensions: int

    def __post_init__(self) -> None:
        if not 1 <= integer(self.dimensions, "the number of dimensions") <= MAX_FIELDS:
            raise F0Error(f"there may be 1 to {MAX_FIELDS:,} dimensions, not {self.dimensions:,}")


IPV4 = Bits([Field("address", 32, unit="ipv4")])
IPV6 = Bits([Field("address", 128, unit="ipv6")])
GENOME = Bits([Field("chrom", 64, unit="name"), Field("position", 64)])
