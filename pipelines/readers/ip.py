"""Lists of IP addresses, CIDR blocks and first-last ranges."""

import ipaddress
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from f0beam.pipelines.readers.base import Faults, Log, ReadOptions, Span
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.scanners import addresses
from f0beam.pipelines.readers.text import Block
from f0beam.pipelines.readers.textual import TextReader
from f0beam.sketches import IPV4, IPV6, words
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.table import Piece, Sets

FAMILIES = {"ipv4": IPV4, "ipv6": IPV6}


class IpReader(TextReader):
    """Comments start with `#`, `;` or `//`. A block's host bits are ignored. The two families are
    two universes, under the key `family`."""

    block_size = 1 << 20

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options, careful)
        self.offer_keys("family")
        self.universe = IPV4

    def piece(self, family: str, ends: np.ndarray) -> Piece:
        known = self.keys(1, {"family": pa.array([family])})
        return Piece(
            known, Sets([Intervals(np.zeros(len(ends[0]), np.int64), *ends)]), FAMILIES[family]
        )

    def read(self, span: Span, log: Log) -> Iterator[Piece]:
        for block in self.blocks(span):
            four, others = np.empty((2, block.count, 1), np.uint64), np.empty(block.count, np.int64)
            count, left = addresses.read_ipv4(block.data, block.size, four[0], four[1], others)
            six = np.empty((2, left, 2), np.uint64)
            found = {"ipv4": [four[:, :count]], "ipv6": [six[:, :0]]}
            if left:
                count, left = addresses.read_ipv6(block.data, others[:left], *six)
                found["ipv6"] = [six[:, :count]]
            log.reject(block, _read_others(block, others[:left].tolist(), found))
            for family, parts in found.items():
                ends = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
                if ends.size:
                    log.rows += ends.shape[1]
                    yield self.piece(family, ends)


def _read_others(block: Block, starts: list[int], found: dict[str, list[np.ndarray]]) -> Faults:
    faults = {}
    for start in starts:
        text = re.split("#|;|//", block.describe(start)[1])[0].strip()
        try:
            if text:
                version, first, last = parse_range(text)
                size = 1 if version == 4 else 2
                found[f"ipv{version}"].append(words.from_ints([first, last], size)[:, None])
        except ValueError as error:
            faults[start] = str(error)
    return faults


def parse_range(text: str) -> tuple[int, int, int]:
    """(version, first, last)."""
    if re.match(r"(\d+\.)*0\d+(\.\d+)*\b(?!:)", text) and text.count(".") >= 3:
        raise ValueError("a part of an address starts with 0, which some read as octal: remove it")
    try:
        if "%" in text:
            raise ValueError
        if "-" not in text:
            network = ipaddress.ip_network(re.sub(r"\s*/\s*", "/", text), strict=False)
            return network.version, int(network.network_address), int(network.broadcast_address)
        first, last = (ipaddress.ip_address(end.strip()) for end in text.split("-"))
    except ValueError:
        raise ValueError("this is not an IP address, a CIDR block or a range first-last") from None
    if first.version != last.version:
        raise ValueError("the range mixes IPv4 and IPv6")
    if int(first) > int(last):
        raise ValueError(f"the range from {first} to {last} is reversed")
    return first.version, int(first), int(last)
