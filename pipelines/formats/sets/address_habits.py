"""What the other lines of a list of addresses say about one that has two readings."""

import contextlib
import functools
import itertools
import re
from collections.abc import Iterator

import pyarrow.compute as pc

from f0beam.pipelines.columns.addresses import FAMILIES, Addresses, address
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.pipelines.formats.text.fields import lines_of

_ITEM = r'[ \t]*"?[0-9A-Fa-f]*[.:][0-9A-Fa-f.:/ -]*"?[ \t]*'
_THREE = rf"^{_ITEM},{_ITEM},{_ITEM}($|[,#;]|//)"
_NUMBERED = r'^[ \t"]*([0-9A-Fa-f.:]+)[ \t,"]+([0-9]{1,30})[ \t"]*($|[#;]|//)'
_SAMPLED = 1000


class Habits:
    """`masks` is the flag. The rest is found in the whole file, when a line first needs it, so it
    does not depend on how the file is split."""

    def __init__(self, text: Text, masks: str | None) -> None:
        self.masks = masks
        self._text = text

    @functools.cached_property
    def has_lists(self) -> bool:
        """Whether some line has three or more addresses, apart by commas."""
        return any(self._lines(_THREE))

    @functools.cached_property
    def _numbered(self) -> list[tuple[Addresses, int]]:
        """The first addresses that a number follows, with those numbers."""
        found = []
        for line in itertools.islice(self._lines(_NUMBERED), _SAMPLED):
            text, number, _ = re.findall(_NUMBERED, line)[0]
            with contextlib.suppress(ValueError):
                found.append((address(text), int(number)))
        return found

    @functools.cached_property
    def numbers_fit_blocks(self) -> bool:
        """Whether most addresses start a block that their number describes."""
        return 2 * sum(itertools.starmap(_starts_block, self._numbered)) > len(self._numbered)

    @functools.cached_property
    def numbers_fit_prefixes(self) -> bool:
        """Whether each could be the prefix of its address's network."""
        return all(8 <= number <= FAMILIES[own.family].width for own, number in self._numbered)

    def _lines(self, pattern: str) -> Iterator[str]:
        for block in self._text.blocks(Span(0, None), 1 << 20):
            lines = lines_of(block)
            for line in lines.filter(pc.match_substring_regex(lines, pattern)):
                yield line.as_py().decode(errors="replace")


@functools.lru_cache(maxsize=16)
def habits_of(file: File, encoding: str | None, masks: str | None) -> Habits:
    """The spans of a file share them, or each would search all of it."""
    return Habits(Text(file, encoding), masks)


def _starts_block(own: Addresses, number: int) -> bool:
    """Whether the address is the first of a block with a prefix of this length, or of this size."""
    width = FAMILIES[own.family].width
    if number <= width and own.first % (1 << width - number) == 0:
        return True
    is_size = number >= 8 and (number % 256 == 0 or number.bit_count() == 1)
    return is_size and own.first % min(number, 256) == 0
