"""IP addresses, blocks and ranges in Python, for what the compiled tokeniser leaves."""

import ipaddress
import re
from typing import NamedTuple

from f0beam.sketches import IPV4, IPV6

FAMILY = "family"  # the key that keeps the two apart
FAMILIES = {"ipv4": IPV4, "ipv6": IPV6}
NOT_ADDRESSES = "this is not an IP address, a CIDR block or a range first-last"
_OCTET = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
USUAL_IPV4 = rf"^({_OCTET}\.){{3}}{_OCTET}$"
_FOUR = re.compile(r"(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})", re.ASCII)


class Addresses(NamedTuple):
    family: str
    first: int
    last: int


def address(text: str, padded: bool = False) -> Addresses:
    """One address. Zeros before a part are refused, unless the format says that it is `padded`."""
    if found := _FOUR.fullmatch(text):
        if not padded and any(part[0] == "0" and len(part) > 1 for part in found.groups()):
            raise ValueError(
                "a part of an address starts with 0, which some read as octal: remove it"
            )
        a, b, c, d = map(int, found.groups())
        if max(a, b, c, d) <= 255:
            value = a << 24 | b << 16 | c << 8 | d
            return Addresses("ipv4", value, value)
    try:
        if "%" not in text:
            value = int(ipaddress.IPv6Address(text))
            return Addresses("ipv6", value, value)
    except ValueError:
        pass
    raise ValueError(NOT_ADDRESSES)


def between(first: str, last: str, padded: bool = False) -> Addresses:
    a, b = address(first.strip(), padded), address(last.strip(), padded)
    if a.family != b.family:
        raise ValueError("the range mixes IPv4 and IPv6")
    if a.first > b.last:
        raise ValueError(f"the range from {first.strip()} to {last.strip()} is reversed")
    return Addresses(a.family, a.first, b.last)


def is_contiguous(free: int) -> bool:
    """Whether these are the lowest bits."""
    return not free & (free + 1)


def addresses(text: str) -> Addresses:
    """An address, first-last, or a block with a prefix or a mask; its host bits are ignored."""
    if text.count("-") == 1:
        return between(*text.split("-"))  # type: ignore[arg-type]
    start, slash, rest = (part.strip() for part in text.partition("/"))
    family, value, _ = address(start)
    width, free = FAMILIES[family].width, 0
    if rest.isascii() and rest.isdecimal() and len(rest) < 5 and int(rest) <= width:
        free = (1 << width - int(rest)) - 1
    elif slash:
        mask = address(rest) if _FOUR.fullmatch(rest) and family == "ipv4" else None
        choices = () if mask is None else (mask.first ^ (1 << width) - 1, mask.first)
        free = next(filter(is_contiguous, choices), -1)
        if free < 0:
            raise ValueError(NOT_ADDRESSES)
    return Addresses(family, value & ~free, value | free)


def canonical(text: str) -> str | None:
    """The one spelling of an address. An IPv4 address mapped into IPv6 is that IPv4 address."""
    try:
        family, value, _ = address(text.removeprefix("[").removesuffix("]"))
    except ValueError:
        return None
    if family == "ipv4" or value >> 32 == 0xFFFF:
        return str(ipaddress.IPv4Address(value & 0xFFFFFFFF))
    return str(ipaddress.IPv6Address(value))
