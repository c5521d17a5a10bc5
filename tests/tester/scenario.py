"""What a seed draws. Any field may be reset to its default, and `settled` keeps the rest sound."""

import datetime as dt
import random
from dataclasses import dataclass, replace

from tester import expressions

TYPED = ("jsonl", "json", "objects", "indented", "parquet", "orc", "arrow", "arrows", "avro")
UNTYPED = ("csv", "tsv", "spaced", "aligned", "hive", "psql", "w3c", "quoted_w3c")
TABLES = (*TYPED, *UNTYPED, "xlsx", "access_log")
LAKES = {"delta": ("parquet",), "iceberg": ("parquet", "orc", "avro")}  # and their files' formats
# The columns that an access log can hold, by its names for them. Any others are in its folders.
IN_ACCESS_LOG = {"host": "address", "at": "time", "shop": "referer", "version": "agent"}
IN_ACCESS_LOG["user"] = "user"
# What is counted: the columns of `--column`, and those of each `--range`.
TARGETS = {
    "user": (["user"], []),
    "id": (["id"], []),
    "price": (["price"], []),
    "shop": (["shop"], []),
    "pairs": (["user", "size"], []),
    "hosts": (["host"], []),
    "tags": (["tags"], []),
    "numbers": ([], [["lo", "hi"]]),
    "strides": ([], [["lo", "hi", "step"]]),
    "boxes": ([], [["lo", "hi"], ["lo", "top"]]),
    "dates": ([], [["first", "last"]]),
    "seconds": ([], [["since", "until"]]),
    "addresses": ([], [["from", "to"]]),
    "blocks": ([], [["net"]]),
    "rules": ([], [["net"], ["port"]]),
    "watched": (["user"], [["lo", "hi"]]),
    "person": (["person"], []),
    "cents": (["cents"], []),
    "each": (["user", "price", "flag"], []),  # `--each-column`, which counts the call's others too
}
SET_FORMATS = {"ip": ["net"], "bed": ["chrom", "lo", "hi"], "sets": ["dnf"]}
OF_ADDRESSES = ("addresses", "blocks", "rules", "ip")
KEYS = ("shop", "size", "version", "day", "price", "id", "host", "flag")
DEFINED_KEYS = ("band", "label", "share")
JUNK = "junk"  # in the column `size`

_SPRING = dt.datetime(2026, 3, 29, 1, tzinfo=dt.UTC)  # the clocks of Oslo change at these two
_AUTUMN = dt.datetime(2026, 10, 25, 1, tzinfo=dt.UTC)
_NEW_YEAR = dt.datetime(2028, 1, 1, tzinfo=dt.UTC)
_POOLS = {
    "user": ["a", "b", "B", "é", "É", "x,y", "7", "c"],
    "id": [1, 2, -3, 2**62],
    "shop": ["north", "south", "a/b", "x=y"],
    "size": [-3, 0, 2, 7, 9, 10, 12],
    "version": ["1.1", "1.10", "2", "02"],
    "price": [-0.5, 2.0, 2.5, 3.0, 10.25],
    "host": ["10.0.0.9", "10.0.0.10", "9.0.0.1", "10.0.0.100", "2001:db8::1", "::2"],
    "took": [dt.timedelta(seconds=s) for s in (5, 9, 10, 100)],
    "flag": [True, False],
    "step": [1, 2, 5],
    "chrom": ["chr1", "chr2"],
    "port": ["22", "80-82", "81,443"],
}
_NETS = {
    4: ["10.0.0.0/30", "10.0.0.2", "10.0.0.4-10.0.0.9", "10.0.0.8/29"],
    6: ["2001:db8::/126", "2001:db8::3", "2001:db8::2-2001:db8::8"],
}
# A row that a table has deleted, or never committed. It would change nearly any answer.
GHOST = {
    **dict.fromkeys(("note", "user", "shop", "version", "chrom"), "ghost"),
    **dict.fromkeys(("id", "size", "lo", "hi", "top"), 77),
    **dict.fromkeys(("at", "since", "until"), _SPRING),
    **dict.fromkeys(("day", "first", "last"), _SPRING.date()),
    **dict.fromkeys(("host", "net", "from", "to"), "10.7.7.7"),
    **{"price": 7.5, "took": dt.timedelta(seconds=77), "flag": True, "step": 1, "port": "77"},
    **{"tags": ["ghost"], "dnf": [[1]]},
}


@dataclass(frozen=True)
class Form:
    formats: tuple = ("csv",)  # that the files take in turn
    compression: str = ""
    folders: tuple = ()
    parts: int = 1
    empty_file: bool = False
    drops_nulls: bool = False  # a file lacks a column that is null throughout it
    group_rows: int = 1000
    dictionary: bool = False
    times: str = "iso"
    null_words: bool = False
    typed: bool = False  # every column gets a `--type`, and not only those that need one
    split_bytes: int = 0
    lake: str = ""  # "delta", "iceberg" or "spark": its log says which files count
    evolved: bool = False  # the table has renamed and widened its columns
    deletes: str = "vectors"  # or, in Iceberg, "positions" or "values"
    theta: str = ""  # the shards are exported, and their sketches are text in this spelling


@dataclass(frozen=True)
class Call:
    command: str = "count"  # or "compare" or "retention"
    target: str = "user"
    by: tuple = ()
    where: tuple = ()  # of (column, sign, value)
    sides: tuple = ()  # the conditions of `--a` and `--b`; without them, two inputs are compared
    funnel: bool = False  # each of `sides` is a `--step`, and there may be more than two
    window: str = ""
    every: str = ""
    week_start: str = ""
    zone: str = ""
    shares: bool = False  # the windows divide a range, and not the column `at`
    by_day: bool = False  # they divide the column `day`, which shards may be saved by
    fill: bool = False
    cumulative: bool = False
    half_open: bool = False
    ignore_case: bool = False
    skip_bad_rows: bool = False
    sketch: str = ""
    shards: int = 0  # if any, so many parts of the table are saved, and the call reads those
    finer: bool = False  # they are saved with more keys and shorter windows than the call has
    one_side_stored: bool = False
    update: str = ""  # "incremental" or "follow": a store is also made as the files arrive
    filters: tuple = ()  # names of `expressions.FILTERS`
    in_sql: bool = False  # each of `where` that SQL can express is a `--filter`
    subtotals: bool = False
    top: int = 0

    @property
    def time(self):
        """The column of `--time`, if any."""
        if not self.window or self.shares:
            return None
        return "day" if self.by_day else "at"


@dataclass(frozen=True)
class Scenario:
    rows: tuple
    form: Form
    call: Call

    @property
    def counted(self):
        """The columns of the values or the sets."""
        if self.call.target in SET_FORMATS:
            return SET_FORMATS[self.call.target]
        values, ranges = TARGETS[self.call.target]
        return list(dict.fromkeys([*values, *(name for each in ranges for name in each)]))

    @property
    def tested(self):
        call = self.call
        return [*(column for column, _, _ in (*call.where, *call.sides)), *call.filters]

    @property
    def columns(self):
        """All that the call reads."""
        call = self.call
        time = [call.time] if call.time else []
        extra = ["shop"] if call.finer else []
        names = expressions.sources([*self.counted, *call.by, *self.tested, *time, *extra])
        return [name for name in names if name != "family"]


def draw(seed):
    rng = random.Random(seed)
    centre = rng.choice([_SPRING, _AUTUMN, _SPRING, _AUTUMN, _NEW_YEAR])
    reach = rng.choice([24, 400, 6000])  # in steps of ten minutes
    call = _call(rng, centre, reach)
    families = rng.choice([[4], [6], [4, 6]])
    nulls = rng.choice([0, 0.1, 0.5])
    count = rng.choice([0, 1, 3, 6, 12, 25])
    rows = tuple(_row(rng, centre, reach, families, nulls) for _ in range(count))
    form, update = _form(rng), rng.choice(["", "incremental", "follow"])
    return settled(Scenario(rows, form, _with_questions(rng, replace(call, update=update))))


def _with_questions(rng, call):
    def chance(share):
        return rng.random() < share

    by, where = list(call.by), list(call.where)
    if chance(0.25):
        by.insert(rng.randint(0, len(by)), rng.choice(DEFINED_KEYS))
    if chance(0.1):
        where.append(rng.choice([("band", "=", "big"), ("band", "!=", "big"), ("share", "<", 2)]))
    return replace(
        call,
        target="each" if chance(0.1) else call.target,
        by=tuple(by),
        where=tuple(where),
        filters=tuple(rng.sample(list(expressions.FILTERS), rng.choice([0, 0, 0, 1, 1, 2]))),
        in_sql=chance(0.3),
        subtotals=chance(0.3),
        top=rng.choice([0, 0, 0, 0, 1, 3]),
    )


def _instant(rng, centre, reach):
    return centre + dt.timedelta(
        minutes=10 * rng.randint(-reach, reach), seconds=rng.choice([0, 7])
    )


def _row(rng, centre, reach, families, nulls):
    row = {name: rng.choice(pool) for name, pool in _POOLS.items()}
    at, family = _instant(rng, centre, reach), rng.choice(families)
    lo, start = rng.randint(0, 12), rng.randint(0, 9)
    prefix = "10.0.0." if family == 4 else "2001:db8::"
    since = at - dt.timedelta(seconds=rng.randint(0, 20))
    row |= {
        "at": at,
        "day": at.date(),
        "tags": rng.sample(["p", "q", "r", "s"], rng.randint(0, 3)),
        "net": rng.choice(_NETS[family]),
        "dnf": [[v * rng.choice([1, -1]) for v in rng.sample(range(1, 5), 2)]],
    }
    if rng.random() < 0.15:
        row["net"] = rng.choice(["any", f"{row['net']},{rng.choice(_NETS[rng.choice(families)])}"])
    if rng.random() < 0.04:
        row["id"] = rng.choice([2**63, 2**64 - 1])
    if rng.random() < 0.03:
        row["size"] = JUNK
    together = [
        {"lo": lo, "hi": lo + rng.randint(0, 9), "top": lo + rng.randint(0, 3)},
        {"first": at.date(), "last": at.date() + dt.timedelta(rng.randint(0, 9))},
        {"since": since, "until": since + dt.timedelta(seconds=rng.randint(0, 30))},
        {"from": f"{prefix}{start}", "to": f"{prefix}{rng.randint(start, 9)}"},
        {"net": row.pop("net"), "port": row.pop("port")},
    ]
    together += [{name: row.pop(name)} for name in list(row) if name not in ("step", "chrom")]
    for cells in together:
        row |= dict.fromkeys(cells) if rng.random() < nulls else cells
    return row


def _condition(rng, centre, reach):
    column = rng.choice([*KEYS, "at", "at", "took", "family"])
    sign = rng.choice(["=", "!=", "<", "<=", ">", ">="])
    if column == "at":
        instant = _instant(rng, centre, reach)
        return column, sign, instant.date() if rng.random() < 0.4 else instant
    if column == "day":
        return column, sign, _instant(rng, centre, reach).date()
    if column in ("family", "flag", "version"):
        sign = rng.choice(["=", "!="])
    return column, sign, rng.choice(["ipv4", "ipv6"] if column == "family" else _POOLS[column])


def _call(rng, centre, reach):
    def chance(share):
        return rng.random() < share

    sizes = {
        24: ["30m", "1h", "80m", "2h", "1d", "2h 1h", "5h 2h"],
        400: ["6h", "1d", "1d", "2d", "2d 1d", "1d 6h", "1w"],
        6000: ["1w", "1mo", "3d", "2w 1w", "2mo 1mo", "1y", "1y 6mo"],
    }
    window, _, every = rng.choice(sizes[reach]).partition(" ") if chance(0.55) else ("", "", "")
    return Call(
        command=rng.choice(["count", "count", "count", "compare", "retention"]),
        target=rng.choice([*TARGETS, "user", "user", "user", *SET_FORMATS]),
        by=tuple(rng.sample([*KEYS, "family"], rng.choice([0, 0, 1, 1, 2]))),
        where=tuple(_condition(rng, centre, reach) for _ in range(rng.choice([0, 0, 1, 1, 2]))),
        sides=tuple(_condition(rng, centre, reach) for _ in range(rng.choice([0, 2, 2, 4]))),
        funnel=chance(0.3),
        window=window,
        every=every,
        week_start=rng.choice(["", "sunday"]),
        zone=rng.choice(["", "Europe/Oslo", "Europe/Oslo", "Asia/Kolkata"]),
        shares=chance(0.7),
        by_day=chance(0.25),
        fill=chance(0.3),
        cumulative=chance(0.25),
        half_open=chance(0.3),
        ignore_case=chance(0.2),
        skip_bad_rows=chance(0.7),
        sketch=rng.choice(["", "", "", "minimum", "bucketing"]),
        shards=rng.choice([0, 0, 0, 1, 2, 3]),
        finer=chance(0.5),
        one_side_stored=chance(0.3),
    )


def _form(rng):
    return Form(
        formats=tuple(rng.sample([*TABLES, "csv", "parquet", "parquet"], rng.choice([1, 1, 1, 2]))),
        compression=rng.choice(["", "", "gz", "bz2", "xz", "zst"]),
        folders=tuple(rng.sample([*KEYS, "step", "at"], rng.choice([0, 0, 1, 3, 5]))),
        parts=rng.choice([1, 1, 2, 3]),
        empty_file=rng.random() < 0.2,
        drops_nulls=rng.random() < 0.3,
        group_rows=rng.choice([1, 2, 5, 1000]),
        dictionary=rng.random() < 0.3,
        times=rng.choice(
            ["iso", "offset", "local", "s", "ms", "pattern", "web", "named", "native", "native"]
        ),
        null_words=rng.random() < 0.25,
        typed=rng.random() < 0.3,
        split_bytes=rng.choice([0, 0, 40, 300]),
        lake=rng.choice(["", "", "", "", "", "delta", "iceberg", "spark"]),
        evolved=rng.random() < 0.6,
        deletes=rng.choice(["vectors", "positions", "values"]),
        theta=rng.choice(["", "hex", "bytea", "binary_literal", "base64"]),
    )


def settled(scenario):
    """The nearest scenario whose call is one that `f0` takes, and has one right answer."""
    if scenario.call.target == "each" and not scenario.rows:  # JSON would have no columns
        scenario = replace(scenario, call=replace(scenario.call, target="user"))
    scenario = replace(scenario, call=_settled_call(scenario.call))
    scenario = replace(scenario, form=_settled_form(scenario))
    return replace(scenario, rows=tuple(_settled_row(row, scenario) for row in scenario.rows))


def _settled_call(call):
    if call.command != "count":
        target = "user" if call.target == "each" else call.target
        call = replace(call, target=target, subtotals=False, top=0)
    if call.target == "each":  # with shards, `--by` would have to name the key `column` too
        timed = call.window or any(column in ("at", "took") for column, _, _ in call.where)
        call = replace(call, shards=0, top=0 if timed else call.top)
    if call.command == "retention":
        call = replace(call, window=call.window or "1w", every="", cumulative=False)
    if call.command == "compare":
        call = replace(call, fill=False, cumulative=False)
    if call.command != "compare" or len(call.sides) < 2:
        call = replace(call, sides=())
    if call.target not in OF_ADDRESSES:
        call = replace(
            call,
            by=tuple(key for key in call.by if key != "family"),
            where=tuple(each for each in call.where if each[0] != "family"),
        )
    if any(column == "family" for column, _, _ in call.sides):
        call = replace(call, sides=())
    if not call.window:
        call = replace(call, every="", fill=False, cumulative=False)
    whole_days = call.window[-1:] in "dwoy" and call.every[-1:] in "dwoy"
    shares = call.target == "seconds" or (call.target == "dates" and whole_days)
    two_ends = call.target in (
        "numbers",
        "strides",
        "boxes",
        "dates",
        "seconds",
        "addresses",
        "watched",
    )
    funnel = len(call.sides) > 2 or (call.funnel and bool(call.sides))
    one_side_stored = call.one_side_stored and call.command == "compare" and not funnel
    on_stored_keys = (*call.sides, *call.where) if one_side_stored else call.sides
    shards = 0 if any(column in ("at", "took") for column, _, _ in on_stored_keys) else call.shards
    tested = [*call.by, *call.filters, *(column for column, _, _ in call.where)]
    if "share" in expressions.definitions(tested):  # a stored sketch is never skipped as a bad row
        shards = 0
    return replace(
        call,
        funnel=funnel,
        week_start=call.week_start if call.window.endswith("w") else "",
        shares=call.shares and shares and bool(call.window),
        half_open=call.half_open and two_ends,
        ignore_case=call.ignore_case and call.target in ("user", "pairs", "watched", "person"),
        shards=shards,
        finer=call.finer and shards > 0,
        update=call.update if call.command == "count" and not shards else "",
        one_side_stored=one_side_stored and shards > 0,
    )


def _settled_form(scenario):
    form, target = scenario.form, scenario.call.target
    if target in SET_FORMATS:
        others = [name for name in scenario.columns if name not in scenario.counted]
        folders = others if target != "sets" else [name for name in others if name in form.folders]
        form = replace(form, formats=(target,), folders=tuple(folders))
    else:
        able = LAKES.get(form.lake) or (TYPED if target == "tags" else TABLES)
        form = replace(form, formats=tuple(f for f in form.formats if f in able) or able[:1])
    if "access_log" in form.formats:
        form = _as_access_log(scenario, form)
    if target == "each":
        form = _for_each_column(scenario, form)
    if form.lake in LAKES:
        lake = form.lake if target not in SET_FORMATS else ""
        form = replace(form, formats=form.formats[:1], lake=lake)
    if target == "seconds" and form.times == "ms":  # `--resolution` would be the range's too
        form = replace(form, times="s")
    folders = tuple(name for name in form.folders if name in scenario.columns)
    return replace(form, folders=folders, theta=form.theta if _exports(scenario.call) else "")


def _for_each_column(scenario, form):
    """Each format has its own type for a time. An update has no rows of 0 for the keys of earlier
    files, in a column that only later ones have."""
    timed = {"at", "took"} & set(scenario.columns)
    formats = form.formats[:1] if timed or "xlsx" in form.formats else form.formats
    return replace(
        form,
        formats=("csv",) if scenario.call.top and "xlsx" in formats else formats,
        folders=tuple(name for name in form.folders if name not in timed),
        drops_nulls=form.drops_nulls and not scenario.call.update,
    )


def _exports(call):
    """Whether its shards can be theta sketches, and `f0 import` can stand for `f0 merge`."""
    single_values = call.target in ("user", "id", "price", "shop", "tags") and not call.ignore_case
    return call.shards and call.command == "count" and single_values and call.sketch != "bucketing"


def _as_access_log(scenario, form):
    values, ranges = TARGETS[scenario.call.target]
    if ranges or values[0] not in IN_ACCESS_LOG or scenario.call.target == "each":
        return replace(form, formats=("csv",))
    folders = tuple(name for name in scenario.columns if name not in IN_ACCESS_LOG)
    return replace(form, formats=("access_log",), folders=folders, drops_nulls=False)


def _settled_row(row, scenario):
    """Without the cells that the form cannot hold."""
    call, form, row = scenario.call, scenario.form, dict(row)
    as_folder = "size" in form.folders and form.lake not in LAKES
    as_text = set(form.formats) <= set(UNTYPED) or as_folder
    if row["size"] == JUNK and (not as_text or call.shards):
        row["size"] = 7
    if (row["id"] or 0) >= 2**63 and ({"orc", "avro", "xlsx"} & set(form.formats) or form.lake):
        row["id"] = 2
    listed = row["net"] is not None and (row["net"] == "any" or "," in row["net"])
    # `any` is too large to be exact in a sketch, and alone does not show that it is an address.
    lone = all(other["net"] in (None, "any") for other in scenario.rows)
    if listed and (
        call.target == "ip" or (row["net"] == "any" and (call.shards or call.sketch or lone))
    ):
        row["net"] = "10.0.0.2"
    if call.target in ("ip", "bed"):  # each of their lines is a set
        row["net"] = row["net"] or "10.0.0.2"
        row["lo"], row["hi"] = row["lo"] or 0, row["hi"] or 3
    return row
