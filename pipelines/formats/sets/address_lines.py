"""The lines of address lists that are more than an address, a block or a range."""

import re
from typing import NamedTuple

from f0beam.pipelines.columns.addresses import (
    ALL_IPV4,
    NOT_ADDRESSES,
    Addresses,
    address,
    addresses,
    between,
    is_contiguous,
)
from f0beam.pipelines.formats.sets.address_habits import Habits

COLUMNS = ("registry", "country", "status", "set", "name", "hits")
_FOUR = r"\d{1,3}(?:\.\d{1,3}){3}"
_P2P = re.compile(rf"(.*):\s*({_FOUR})\s*-\s*({_FOUR})\s*")
_FILTER = re.compile(rf"({_FOUR})\s*[-,]\s*({_FOUR})\s*,\s*(\d{{1,3}})\s*(?:,(.*))?")
_PADDED = re.compile(r"(\d{3}(?:\.\d{3}){3})\s*-\s*(\d{3}(?:\.\d{3}){3})")
_ACL = re.compile(r"(?:access-list \S+ +|\d+ +)?(permit|deny) +(?:ip +)?(.*?)(?: +log)?")
_DSHIELD = re.compile(rf"({_FOUR})\s+({_FOUR})\s+(\d\d?)(?:\s+(.*))?")
_DSHIELD_HEADER = re.compile(r"start\s+end\s+net(block|mask)\b", re.IGNORECASE)
_ROUTERS_REMARK = re.compile(r"!$|! |(access-list \S+ )?remark|ip access-list")
_IPSET = ("create", "add", "-N", "-A", "flush", "swap", "destroy", "del", "COMMIT")
_PAIR = re.compile(r"([^\s,/-]+)(\s*,\s*|\s+|\s*/\s*)([^\s,/-]+)")
_HITS_AFTER = re.compile(r"(?P<addresses>[^\s,]*[.:][^\s,]*)[\s,]+(?P<hits>[0-9]{1,30})")
_HITS_BEFORE = re.compile(r"(?P<hits>[0-9]{1,30})\s+(?P<addresses>[^\s,]*[.:][^\s,]*)")
_ADDRESS_SETS = ("hash:ip", "hash:net", "bitmap:ip")


class Exclusion(ValueError):
    """Skipping such a line would count what it takes out, so it stops the job."""


class Masked(NamedTuple):
    """The IPv4 addresses that have the bits of `value`, but for those in `free`."""

    value: int
    free: int
    family: str = "ipv4"


class Entry(NamedTuple):
    """What one line holds, with the `COLUMNS` that it gives, and a warning about its reading."""

    members: tuple[Addresses | Masked, ...] = ()
    columns: dict[str, str] | None = None
    warning: str = ""


def read_line(line: str, habits: Habits) -> Entry:
    """Raises ValueError, with what is wrong."""
    line = line.strip()
    if _is_remark(line, habits.masks):
        return Entry()
    if found := _DSHIELD.fullmatch(line):
        return _dshield(found)
    if found := _FILTER.fullmatch(line):
        return _filtered(found)
    found = _P2P.fullmatch(line)
    if found and not (re.match(r"\S+\s+(#|;|//)", line) and _starts_plainly(line)):
        return Entry((between(found[2], found[3], padded=True),), {"name": found[1].strip()})
    words = line.split()
    if words[0] in _IPSET:
        return _ipset(words)
    if line.count("|") >= 5:
        return _delegation(line.split("|"))
    text = re.split("#|;|//", line)[0].strip()
    if found := _ACL.fullmatch(text):
        text = _permitted(found[1], found[2], habits.masks)
    if text[:1] in ("!", "-") or "nomatch" in words:
        sign = "nomatch" if "nomatch" in words else text[0]
        raise Exclusion(
            f"an exclusion ({sign}) cannot be counted: list the exclusions apart, and compare"
        )
    return _plain(text.replace('"', ""), habits) if text else Entry()


def _is_remark(line: str, masks: str | None) -> bool:
    if not line or line.startswith("//") or _DSHIELD_HEADER.match(line):
        return True
    return masks == "wildcard" and bool(_ROUTERS_REMARK.match(line))


def _starts_plainly(line: str) -> bool:
    try:
        return bool(addresses(line.split()[0]))
    except ValueError:
        return False


def _dshield(found: re.Match[str]) -> Entry:
    """First, last and prefix; then the attacks, name, country and e-mail, apart by tabs."""
    block, prefix = between(found[1], found[2], padded=True), int(found[3])
    if prefix > 32 or block.last - block.first + 1 != 1 << 32 - prefix:
        raise ValueError(f"the range is no block with a prefix of {prefix}")
    remarks = ["" if text == "-" else text for text in (found[4] or "").split("\t")]
    return Entry((block,), dict(zip(("hits", "name", "country"), remarks, strict=False)))


def _filtered(found: re.Match[str]) -> Entry:
    """A line of ipfilter.dat: first, last, level and name."""
    members = between(found[1], found[2], padded=True)
    if int(found[3]) > 127:
        allowed = "ranges with a level over 127 are allowed, not blocked, and are left out"
        return Entry(warning=allowed)
    return Entry((members,), {"name": (found[4] or "").strip()})


def _permitted(action: str, target: str, masks: str | None) -> str:
    """The addresses of a router's rule. The `deny any` that ends a list has none."""
    if masks != "wildcard" and " " in target.removeprefix("host "):
        raise ValueError("a router's list needs --masks wildcard")
    if action == "permit":
        return "0.0.0.0/0" if target == "any" else target.removeprefix("host ")
    if target != "any":
        raise Exclusion(
            "an exclusion (deny) cannot be counted: list permits and denies apart, and compare them"
        )
    return ""


def _plain(text: str, habits: Habits) -> Entry:
    if text.endswith(",") and (text.count(",") != 2 or habits.has_lists):  # else a range or a list
        text = text[:-1]
    if found := _PADDED.fullmatch(text):
        return Entry((between(found[1], found[2], padded=True),))
    if found := _HITS_BEFORE.fullmatch(text):  # as `uniq -c` writes
        return Entry((addresses(found["addresses"]),), {"hits": found["hits"]})
    if found := _HITS_AFTER.fullmatch(text):
        return _numbered(found["addresses"], found["hits"], habits)
    if found := _PAIR.fullmatch(text):
        return _two_parts(found[1], found[2], found[3], habits)
    if "," in text:
        return Entry(_listed(text.split(",")))
    return Entry((addresses(text),))


def _two_parts(one: str, between_them: str, other: str, habits: Habits) -> Entry:
    """They are apart by a comma, by blanks or by a slash."""
    if "," in between_them and habits.masks is None and habits.has_lists:
        warning = (
            "since other lines are lists, two addresses apart by a comma are one too; --masks none "
            "reads them as a range"
        )
        return Entry(_listed([one, other]), None, warning)
    has_named_mask = habits.masks in ("netmask", "wildcard") and "." in other
    if "/" not in between_them or has_named_mask:
        return _pair(one, between_them, other, habits.masks)
    block = addresses(one + between_them + other)
    if one == other == "0.0.0.0":
        every = "0.0.0.0/0.0.0.0 is read as every address; --masks wildcard says that it is one"
        return Entry((block,), None, every)
    return Entry((block,))


def _numbered(text: str, number: str, habits: Habits) -> Entry:
    """A number after addresses counts their hits, unless it seems to describe a block."""
    members = addresses(text)
    entry = Entry((members,), {"hits": number})
    if members.first < members.last or "/" in text or habits.masks in ("none", "wildcard"):
        return entry
    if habits.masks == "netmask":
        return Entry((addresses(f"{text}/{number}"),))
    choice = "--masks netmask reads it as a prefix's length, and --masks none as a count of hits"
    if habits.numbers_fit_blocks:
        raise ValueError(f"the number after the address may describe a block: {choice}")
    if habits.numbers_fit_prefixes:
        return entry._replace(warning=f"the number after each address is left out: {choice}")
    return entry


def _listed(parts: list[str]) -> tuple[Addresses, ...]:
    members = tuple(addresses(part.strip()) for part in parts)
    if any(map(_is_netmask, members[1:])):
        raise ValueError("a list of addresses has a netmask in it: write ADDRESS/MASK")
    return members


def _is_netmask(own: Addresses) -> bool:
    """Of the usual kind, which no host has as its address."""
    free = own.first ^ ALL_IPV4
    return (
        own.family == "ipv4"
        and own.first == own.last
        and 0 < free < 1 << 24
        and is_contiguous(free)
    )


def _pair(one: str, between_them: str, other: str, masks: str | None) -> Entry:
    """A first and a last address, or an address and its mask."""
    first, second = address(one), address(other)
    if masks == "none" or "ipv6" in (first.family, second.family):
        return Entry((between(one, other),))
    free = second.first if masks == "wildcard" else second.first ^ ALL_IPV4
    block = Addresses("ipv4", first.first & ~free, first.first | free)
    if masks:
        return Entry((block if is_contiguous(free) else Masked(block.first, free),))
    if _is_netmask(second):
        warning = "a second column like 255.255.255.0 is read as a netmask; --masks says otherwise"
        return Entry((block,), None, warning)
    wildcard = second.first >> 24 == 0 and second.first < first.first
    if wildcard or (is_contiguous(free) and "," not in between_them):
        raise ValueError(
            "the second address may be a mask: say which with --masks netmask, wildcard or none"
        )
    return Entry((between(one, other),))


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
        return Entry()
    if len(words) < 3:
        raise ValueError(NOT_ADDRESSES)
    return Entry((addresses(words[2]),), {"set": words[1]})


def _delegation(fields: list[str]) -> Entry:
    """A line of a regional registry's statistics: registry|country|type|start|value|date|status."""
    registry, country, kind, start, value = fields[:5]
    if registry[:1].isdecimal() or kind == "asn" or fields[5] == "summary":
        return Entry()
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
        or (kind == "ipv4" and members.last > ALL_IPV4)
    ):
        raise ValueError(f"{value} from {start} is no block of {kind} addresses")
    status = fields[6] if len(fields) > 6 else ""
    unused = (
        "blocks that are available or reserved are counted too; --where status=allocated, or --by "
        "status, tells them apart"
    )
    columns = {"registry": registry, "country": country, "status": status}
    return Entry((members,), columns, unused if status in ("available", "reserved") else "")
