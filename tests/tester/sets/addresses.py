"""Lists of addresses, with each way of writing a line mixed in one file."""

import ipaddress
from collections import defaultdict

from tester.sets.trial import chooser, save

_BASES = {4: int(ipaddress.ip_address("192.0.2.0")), 6: int(ipaddress.ip_address("2001:db8::"))}


def draw(rng):
    rows = []
    for _ in range(rng.randint(1, 12)):
        version, first = rng.choice([4, 4, 6]), rng.randrange(200)
        kind = rng.choice(["one", "range", "block", "list"])
        size = rng.choice([1, 2, 8, 32])
        if kind == "block":
            first -= first % size
        offsets = {"one": [first], "list": rng.sample(range(256), rng.randint(3, 5))}
        rows.append((kind, version, tuple(offsets.get(kind, range(first, first + size)))))
    return rows, {"masks": rng.choice([None, None, "wildcard", "netmask"]), "style": rng.random()}


def _forms(kind, version, offsets, masks):
    own = [ipaddress.ip_address(_BASES[version] + offset) for offset in offsets]
    first, last = own[0], own[-1]
    if kind == "list":
        return [sign.join(map(str, own)) for sign in (",", ", ")]
    if kind == "one":
        hits = [f"{first}\t412", f"{first},977"] * (masks != "netmask")
        by_mask = {"wildcard": "0.0.0.0", "netmask": "255.255.255.255"}.get(masks)
        return [
            f"{first}",
            f"  31 {first}",
            *hits,
            *[f"{first}/{by_mask}"] * bool(version == 4 and masks),
        ]
    forms = [f"{first}-{last}", f"{first} - {last}"]
    if version == 4:
        forms += [f"{first}-{offsets[-1]}", f"a name:{first}-{last}"]
    elif offsets[0]:
        forms.append(f"{first}-{offsets[-1]:x}")
    if kind == "block":
        (network,) = ipaddress.summarize_address_range(first, last)
        forms += [f"{network}", f"{network} 7", f"add list {network}"]
        if version == 4:
            mask = network.hostmask if masks == "wildcard" else network.netmask
            forms += [f"{first}/{mask}", f"{first}\t{last}\t{network.prefixlen}\t5\tA, B\tZZ\t-"]
            forms += [f"{first} {mask}"] * bool(masks)
    return forms


def write(rows, settings, name):
    lines = ["# a list"]
    for row in rows:
        rng = chooser(row, settings["style"])
        line = rng.choice(_forms(*row, settings["masks"]))
        lines.append(line + rng.choice(["", " ; note", " # note"]) * ("name" not in line))
    flags = ["--masks", settings["masks"]] if settings["masks"] else []
    return [save(f"{name}.ip", lines, settings)], flags


def members(rows, settings):
    found = defaultdict(set)
    for _, version, offsets in rows:
        found[f"ipv{version}",].update(offsets)
    return found
