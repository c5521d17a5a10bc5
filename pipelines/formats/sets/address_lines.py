"""The lines of address lists that are more than an address, a block or a range."""

import re
from typing import NamedTuple

from f0beam.pipelines.columns.addresses import (
    NOT_ADDRESSES,
    Addresses,
    address,
    addresses,
    between,
    is_contiguous,
)

COLUMNS = ("registry", "country", "status", "set", "name")
_ALL = (1 << 32) - 1
_FOUR = r"\d{1,3}(?:\.\d{1,3}){3}"
_P2P = re.compile(rf"(.*):\s*({_FOUR})\s*-\s*({_FOUR})\s*")
_FILTER = re.compile(rf"({_FOUR})\s*[-,]\s*({_FOUR})\s*,\s*(\d{{1,3}})\s*(?:,(.*))?")
_PADDED = re.compile(r"(\d{3}(?:\.\d{3}){3})\s*-\s*(\d{3}(?:\.\d{3}){3})")
_ACL = re.compile(r"(?:access-list \S+ +|\d+ +)?(permit|deny) +(?:ip +)?(.*?)(?: +log)?")
_ADDRESS_SETS = ("hash:ip", "hash:net", "bitmap:ip")


class Exclusion(ValueError):
    """Skipping such a line would count what it takes out, so it stops the job."""


class Masked(NamedTuple):
    """The IPv4 addresses that have the bits of `value`, but for those in `free`."""

    value: int
    free: int


class Entry(NamedTuple):
    """What one line holds, with the `COLUMNS` that it gives, and a warning about its reading."""

    members: Addresses | Masked | None
    columns: dict[str, str] | None = None
    warning: str = ""


def read_line(line: str, masks: str | None) -> Entry:
    """Raises ValueError, with what is wrong."""
    line = line.strip()
    words = line.split()
    if (
        not words
        or line.startswith("//")
        or (
            masks == "wildcard"
            and re.match(r"!$|! |(access-list \S+ )?remark|ip access-list", line)
        )
    ):
        return Entry(None)
    if found := _FILTER.fullmatch(line):
        allowed = "ranges with a level over 127 are allowed, not blocked, and are left out"
        members = between(found[1], found[2], padded=True)
        return (
            Entry(None, None, allowed)
            if int(found[3]) > 127
            else Entry(members, {"name": (found[4] or "").strip()})
        )
    if ((found := _P2P.fullmatch(line)) and not re.match(r"\S+\s+(#|;|//)", line)) or (
        found and not _starts_plainly(line)
    ):
        return Entry(between(found[2], found[3], padded=True), {"name": found[1].strip()})
    if words[0] in ("create", "add", "-N", "-A", "flush", "swap", "destroy", "del", "COMMIT"):
        return _ipset(words)
    if line.count("|") >= 5:
        return _delegation(line.split("|"))
    text = re.split("#|;|//", line)[0].strip()
    if found := _ACL.fullmatch(text):
        if masks != "wildcard" and " " in found[2].removeprefix("host "):
            raise ValueError("a router's list needs --masks wildcard")
        if found[1] == "deny" and found[2] != "any":
            raise Exclusion(
                "an exclusion (deny) cannot be counted: list permits and denies apart, and "
                "compare them"
            )
        if found[1] == "deny":  # the `deny any` that ends a list
            return Entry(None)
        text = "0.0.0.0/0" if found[2] == "any" else found[2].removeprefix("host ")
    if text[:1] in ("!", "-") or "nomatch" in words:
        sign = "nomatch" if "nomatch" in words else text[0]
        raise Exclusion(
            f"an exclusion ({sign}) cannot be counted: list the exclusions apart, and compare"
        )
    return _plain(text.replace('"', ""), masks) if text else Entry(None)


def _starts_plainly(line: str) -> bool:
    try:
        return bool(addresses(line.split()[0]))
    except ValueError:
        return False


def _plain(text: str, masks: str | None) -> Entry:
    if found := _PADDED.fullmatch(text):
        return Entry(between(found[1], found[2], padded=True))
    pair = re.fullmatch(r"([^\s,/-]+)(\s*,\s*|\s+|\s*/\s*)([^\s,/-]+)", text)
    if not pair or (
        "/" in pair[2] and (masks not in ("netmask", "wildcard") or "." not in pair[3])
    ):
        return Entry(addresses(text))
    first, second = address(pair[1]), address(pair[3])
    if masks == "none" or "ipv6" in (first.family, second.family):
        return Entry(between(pair[1], pair[3]))
    free = second.first if masks == "wildcard" else second.first ^ _ALL
    block = Addresses("ipv4", first.first & ~free, first.first | free)
    if masks:
        return Entry(block if is_contiguous(free) else Masked(block.first, free))
    netmask, wildcard = is_contiguous(free), second.first >> 24 == 0 and second.first < first.first
    if netmask and second.first >> 24 == 255 and free:
        return Entry(
            block,
            None,
            "a second column like 255.255.255.0 is read as a netmask; --masks says otherwise",
        )
    if wildcard or (netmask and "," not in pair[2] and second.first):
        raise ValueError(
            "the second address may be a mask: say which with --masks netmask, wildcard or none"
        )
    return Entry(between(pair[1], pair[3]))


def _ipset(words: list[str]) -> Entry:
    """A line of `ipset save`."""
    options = words[: words.index("comment")] if "comment" in words[3:] else words
    if words[0] == "del" or "nomatch" in options[3:]:
        raise Exclusion(
            f"an exclusion ({'del' if words[0] == 'del' else 'nomatch'}) cannot be counted: list "
            "the exclusions apart, and compare"
        )
    if (
        words[0] in ("create", "-N")
        and len(words) > 2
        and (words[2] not in _ADDRESS_SETS or "netmask" in options[3:])
    ):
        raise Exclusion(
            f"only the sets {', '.join(_ADDRESS_SETS)}, without a netmask, list addresses"
        )
    if words[0] not in ("add", "-A"):
        return Entry(None)
    if len(words) < 3:
        raise ValueError(NOT_ADDRESSES)
    return Entry(addresses(words[2]), {"set": words[1]})


def _delegation(fields: list[str]) -> Entry:
    """A line of a regional registry's statistics: registry|country|type|start|value|date|status."""
    registry, country, kind, start, value = fields[:5]
    if registry[:1].isdecimal() or kind == "asn" or fields[5] == "summary":
        return Entry(None)
    if (
        kind not in ("ipv4", "ipv6")
        or not (value.isascii() and value.isdecimal())
        or len(value) > 10
    ):
        raise ValueError("a registry's line has the type asn, ipv4 or ipv6, a start and a number")
    members = addresses(f"{start}/{value}") if kind == "ipv6" else address(start)
    if kind == "ipv4":
        members = members._replace(last=members.first + int(value) - 1)
    if (
        members.family != kind
        or members.last < members.first
        or (kind == "ipv4" and members.last > _ALL)
    ):
        raise ValueError(f"{value} from {start} is no block of {kind} addresses")
    status = fields[6] if len(fields) > 6 else ""
    unused = (
        "blocks that are available or reserved are counted too; --where status=allocated, or --by "
        "status, tells them apart"
    )
    columns = {"registry": registry, "country": country, "status": status}
    return Entry(members, columns, unused if status in ("available", "reserved") else "")
