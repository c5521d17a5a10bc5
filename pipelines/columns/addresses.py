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
_SHORT_RANGE = re.compile(r"(?P<most>\S*[.:])(?P<first>\w{1,4})-(?P<last>\w{1,4})", re.ASCII)
ALL_IPV4 = (1 << 32) - 1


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
    """An address, first-last, or a block with a prefix or a mask; its host bits are ignored. The
    last address may be given by its last part alone, as in 10.1.1.5-20."""
    if short := _SHORT_RANGE.fullmatch(text):
        return between(short["most"] + short["first"], short["most"] + short["last"])
    if text.count("-") == 1:
        return between(*text.split("-"))  # type: ignore[arg-type]
    start, slash, rest = (part.strip() for part in text.partition("/"))
    family, value, _ = address(start)
    width, free = FAMILIES[family].width, 0
    if rest.isascii() and rest.isdecimal() and len(rest) < 5 and int(rest) <= width:
        free = (1 << width - int(rest)) - 1
    elif family == "ipv4" and _FOUR.fullmatch(rest):
        free = _free_bits(value, address(rest).first)
    elif slash:
        raise ValueError(NOT_ADDRESSES)
    return Addresses(family, value & ~free, value | free)


def _free_bits(value: int, mask: int) -> int:
    """Of a netmask or a wildcard mask. All zeros and all ones are both. They are taken as netmasks
    in 0.0.0.0/0.0.0.0, and for any other one host."""
    if (value and not mask) or (not value and mask == ALL_IPV4):
        raise ValueError(
            "this mask may mean one address or all: write /32 or /0, or in a list say which with "
            "--masks netmask or wildcard"
        )
    for free in (mask ^ ALL_IPV4, mask):
        if is_contiguous(free):
            return free
    raise ValueError(NOT_ADDRESSES)


def canonical(text: str) -> str | None:
    """The one spelling of an address. An IPv4 address mapped into IPv6 is that IPv4 address."""
    try:
        family, value, _ = address(text.removeprefix("[").removesuffix("]"))
    except ValueError:
        return None
    if family == "ipv4" or value >> 32 == 0xFFFF:
        return str(ipaddress.IPv4Address(value & 0xFFFFFFFF))
    return str(ipaddress.IPv6Address(value))
