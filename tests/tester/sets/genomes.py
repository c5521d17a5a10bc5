"""Features and variants, with tags of several values, in GFF3, GTF, VCF, BED and interval lists."""

import operator
from collections import defaultdict
from typing import NamedTuple

from tester.sets.trial import chooser, save

_LENGTH = 60  # of the circular sequence
_TAGS = ["a", "b", "a b", "x,y", "p;q", "k=v", "5%", "%2C", "é"]
_SIGNS = {"=": operator.eq, "!=": operator.ne, ">": operator.gt, "<=": operator.le}
_COLUMNS = {
    "gff3": ("chrom", "score", "tag"),
    "gtf": ("chrom", "score", "tag"),
    "vcf": ("chrom", "score", "tag", "flag"),
    "bed": ("chrom", "score"),
    "interval_list": ("chrom",),
}


class Feature(NamedTuple):
    chrom: str
    start: int  # from 1
    end: int
    score: int | None
    tag: tuple[str, ...]
    flag: bool


def draw(rng):
    rows = []
    for _ in range(rng.randint(1, 14)):
        start = rng.randint(1, 90)
        chrom, end = rng.choice(["1", "2", "ring"]), start + rng.choice([0, 1, 5, 30, 70])
        tags = tuple(rng.choices(_TAGS, k=rng.choice([0, 1, 1, 2, 3])))
        rows.append(
            Feature(chrom, start, end, rng.choice([None, 3, 12, 50]), tags, rng.random() < 0.5)
        )
    format = rng.choice(["gff3", "gff3", "gtf", "vcf", "vcf", "bed", "interval_list"])
    columns, where = _COLUMNS[format], []
    for column in rng.choices(columns, k=rng.choice([0, 1, 1, 2])):
        values = {"chrom": ["ring"], "score": [3, 12], "tag": _TAGS, "flag": [True, False]}[column]
        signs = list(_SIGNS) if column == "score" else ["=", "!="]
        where.append((column, rng.choice(signs), rng.choice(values)))
    by = rng.sample([c for c in columns if c != "score"], 1)[: rng.randint(0, 1)]
    return rows, {"format": format, "by": by, "where": where, "style": rng.random()}


def _escaped(text):
    return "".join(f"%{ord(c):02X}" if c in "%;=," else c for c in text)


def _gff(feature, rng, gtf):
    if gtf:
        attributes = " ".join(
            ['gene_id "g";', *(f'tag "{tag}";' for tag in feature.tag), "level 2;"]
        )
    else:
        values = list(map(_escaped, feature.tag))
        items = [f"tag={value}" for value in rng.choice([values, [",".join(values)]]) if value]
        attributes = ";".join(rng.sample([*items, "ID=f", "mytag=b"], len(items) + 2))
    return (
        feature.chrom,
        ".",
        "exon",
        feature.start,
        feature.end,
        feature.score,
        "+",
        ".",
        attributes,
    )


def _vcf(feature, rng):
    size = feature.end - feature.start + 1
    ref, alt, info, samples = rng.choice(
        [
            ("A" * size, "T,G", [], []),
            ("A", "<DEL>", [f"END={feature.end}"], []),
            ("A", "<DEL>", [f"SVLEN=-{size - 1}"], []),
            ("A", "T,<INS>,<INV>,<DUP>", [f"SVLEN=.,900,{size // 2},{size - 1}"], []),
            ("A", "<NON_REF>", [f"END={feature.end}"], []),
            ("A", "<*>", [], ["GT:LEN", "0/0:1", f"0/0:{size}"]),
        ]
    )
    info += ["flag"] * feature.flag + ["flags", "mytag=b"]
    info += [f"tag={','.join(map(_escaped, feature.tag))}"] * bool(feature.tag)
    info = ";".join(rng.sample(info, len(info)))
    return feature.chrom, feature.start, ".", ref, alt, feature.score, ".", info, *samples


def _fields(feature, format, rng):
    if format == "vcf":
        return _vcf(feature, rng)
    if format == "bed":
        return feature.chrom, feature.start - 1, feature.end, "name", feature.score
    if format == "interval_list":
        return feature.chrom, feature.start, feature.end, "+", "name"
    return _gff(feature, rng, gtf=format == "gtf")


def write(rows, settings, name):
    format = settings["format"]
    fields = [_fields(row, format, chooser(row, settings["style"])) for row in rows]
    lines = ["\t".join("." if cell is None else str(cell) for cell in own) for own in fields]
    where = [
        (c.replace("score", "qual") if format == "vcf" else c, *rest)
        for c, *rest in settings["where"]
    ]
    if format == "vcf":
        declared = ["##INFO=<ID=tag,Number=.,Type=String>", "##INFO=<Type=Flag,ID=flag,Number=0>"]
        lines = ["##fileformat=VCFv4.5", *declared, "#CHROM\tPOS", *lines]
    elif format in ("gff3", "gtf"):  # the landmark names the tag, which the rows may all lack
        attributes = "Is_circular=true;tag=z" if format == "gff3" else 'gene_id "r"; tag "z";'
        landmark = f"ring\t.\tregion\t1\t{_LENGTH}\t.\t+\t.\t{attributes}"
        lines.insert(chooser(settings["style"]).randint(0, len(lines)), landmark)
        where.append(("type", "=", "exon"))
    flags = [word for each in where for word in ("--where", "".join(map(str, each)))]
    flags += [word for column in settings["by"] for word in ("--by", column)]
    return [save(f"{name}.{format}", lines, settings)], flags


def _values(feature, column):
    value = getattr(feature, column)
    return [each for each in (value if column == "tag" else [value]) if each is not None]


def _meets(values, sign, wanted):
    results = [_SIGNS[sign](value, wanted) for value in values]
    return bool(results) and (all(results) if sign == "!=" else any(results))


def members(rows, settings):
    found = defaultdict(set)
    for row in rows:
        wraps = row.chrom == "ring" and settings["format"] == "gff3"
        bases = range(row.start - 1, row.end)
        own = {(row.chrom, base % _LENGTH if wraps else base) for base in bases}
        keys = [(v,) for c in settings["by"] for v in _values(row, c) or [None]] or [()]
        for key in keys:
            cells = {column: _values(row, column) for column, *_ in settings["where"]}
            cells |= {column: [key[0]] * (key[0] is not None) for column in settings["by"]}
            if all(_meets(cells[column], *rest) for column, *rest in settings["where"]):
                found[key] |= own
    return found
