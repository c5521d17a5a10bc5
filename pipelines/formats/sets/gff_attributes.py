"""The ninth column: `tag=one,two;` in GFF3, and `tag "one"; tag "two";` in GTF."""

import re
import urllib.parse

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.sets import lists

# Tags that hold identifiers. In the value of any other, a comma before a blank is only prose.
_IDENTIFIERS = ("Parent", "Alias", "Dbxref", "Ontology_term", "Derives_from")
_QUOTED_SEMICOLON = r'(?:^|;) *[^\s;="]+ +"[^";]*;[^"]*"'
_GTF_ITEM = re.compile(r'(?:^|(?<=;)) *([^\s;="]+) +"([^"]*)"[^;]*')


def written(tag: str) -> str:
    """A tag as a file has it."""
    return re.sub("[%;=&,]", lambda found: urllib.parse.quote(found[0]), tag)


def values_of(attributes: pa.Array, tag: str) -> pa.Array:
    """Each row's value of this tag; or, where a row has several, each row's list."""
    rows, items = lists.split(_without_quoted_semicolons(attributes), ";")
    items = pc.utf8_trim_whitespace(items)
    own = pc.starts_with(items, written(tag))
    rows = rows[cells.mask(own)]
    rests = pc.utf8_slice_codeunits(items.filter(own), len(written(tag)))
    of_gff3 = cells.matching(rests, "^ *=")
    of_gtf = cells.mask(pc.starts_with(rests, " ")) & ~of_gff3
    places, listed = _gff3_values(rests.filter(pa.array(of_gff3)), tag)
    rows = np.concatenate([rows[of_gff3][places], rows[of_gtf]])
    values = pa.concat_arrays([listed, _gtf_values(rests.filter(pa.array(of_gtf)))])
    order = np.argsort(rows, kind="stable")
    return lists.gathered(rows[order], values.take(order), len(attributes))


def _gff3_values(rests: pa.Array, tag: str) -> tuple[np.ndarray, pa.Array]:
    """(the place in `rests` of each value, the values). Quotes are part of a value."""
    texts = pc.utf8_slice_codeunits(pc.utf8_ltrim(rests, " "), 1)
    if tag not in _IDENTIFIERS:
        texts = pc.replace_substring(texts, ", ", "%2C ")
    places, values = lists.split(texts, ",")
    return places, lists.unescaped(pc.utf8_trim_whitespace(values))


def _gtf_values(rests: pa.Array) -> pa.Array:
    """What the first quotes hold. Numbers have none."""
    texts = pc.utf8_ltrim(rests, " ")
    quoted = pc.starts_with(texts, '"')
    texts = pc.if_else(quoted, pc.utf8_slice_codeunits(texts, 1), texts)
    return pc.list_element(pc.split_pattern(texts, '"', max_splits=1), 0)


def _without_quoted_semicolons(attributes: pa.Array) -> pa.Array:
    """Where GTF has one inside a value, that line is rewritten as GFF3 would have it."""
    odd = pc.match_substring_regex(attributes, _QUOTED_SEMICOLON).fill_null(False)
    if not pc.any(odd).as_py():
        return attributes
    rewritten = [_GTF_ITEM.sub(_as_gff3, text) for text in attributes.filter(odd).to_pylist()]
    return pc.replace_with_mask(attributes, odd, pa.array(rewritten))


def _as_gff3(item: re.Match[str]) -> str:
    return f"{item[1]}={urllib.parse.quote(item[2])}"
