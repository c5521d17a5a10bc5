"""How a file's bytes are to be read."""

import codecs
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from f0beam.sketches.errors import F0Error

_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}
_DELIMITERS |= dict.fromkeys(("ctrl-a", "^A", "\\001", "\\x01", "\\u0001"), "\x01")


@dataclass(frozen=True)
class Dialect:
    """Each field is the flag of the same name. `catalog.FORMATS` says which formats take it."""

    format: str | None = None  # None to tell it from each file's name and content
    encoding: str | None = None  # of text without a byte-order mark
    delimiter: str | None = None  # one character, or its name
    header: bool = False  # the first row is a header, though it looks like data
    no_header: bool = False
    no_quotes: bool = False
    escape: str | None = None  # of a quote inside quotes: "quote" or "backslash"
    records: tuple[str, ...] = ()  # the paths of arrays inside a JSON document
    sheet: str | None = None  # of a workbook: its name, or its number from 1
    masks: str | None = None  # what a second address on a line is
    blocks: bool = False  # only the blocks of BED12 count
    chr_prefix: bool = False  # 1 and chr1 are one sequence
    variables: int | None = None  # of a formula's universe
    weights: Mapping[int, Fraction] | None = None  # each variable's probability
    task: str | None = None  # of the model counting competition

    def __post_init__(self) -> None:
        if self.header and self.no_header:
            raise F0Error("give --header or --no-header, not both")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise F0Error(f"there is no encoding {self.encoding!r}") from None
        if self.separator:
            check_delimiter(self.separator)

    @property
    def separator(self) -> str | None:
        """The delimiter as a character."""
        return _DELIMITERS.get(self.delimiter or "", self.delimiter)

    @property
    def given(self) -> list[str]:
        """The fields that do not have their default."""
        fields = dataclasses.fields(self)
        return [field.name for field in fields if getattr(self, field.name) != field.default]


def check_delimiter(delimiter: str) -> None:
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise F0Error(f"a delimiter is one ASCII character, or 'tab'; not {delimiter!r}")
