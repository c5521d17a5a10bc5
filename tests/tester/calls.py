"""Spells a scenario as calls of `f0`, and reads what the last one prints."""

import datetime as dt
import itertools
import json
import math
import re

from tester import expressions, forms, oracle
from tester.expressions import DEFINITIONS, FILTERS
from tester.scenario import (
    DEFINED_KEYS,
    IN_ACCESS_LOG,
    JUNK,
    KEYS,
    OF_ADDRESSES,
    SET_FORMATS,
    TARGETS,
    UNTYPED,
)

_TYPES = {
    "user": "text",
    "shop": "text",
    "version": "text",
    "id": "integer",
    "size": "integer",
    "price": "float",
    "day": "date",
    "host": "ip",
    "flag": "boolean",
}
_READ = {
    "id": int,
    "size": int,
    "share": int,
    "price": float,
    "day": dt.date.fromisoformat,
    "flag": lambda value: value in (True, "true"),
    "window_start": dt.datetime.fromisoformat,
    "window_end": dt.datetime.fromisoformat,
    "cohort": dt.datetime.fromisoformat,
}
_SHORTER = {"1h": "30m", "2h": "1h", "1d": "6h", "2d": "1d", "3d": "1d", "1w": "1d", "1mo": "1d"}
_SHORTER |= {"6mo": "1mo", "1y": "1mo"}


def prepare(scenario):
    """Writes the files, in the current folder. Returns the calls that save sketches, and the one
    whose answer the oracle knows."""
    call = scenario.call
    two_inputs = call.command == "compare" and not call.sides
    tables = (
        {"a": scenario.rows[0::2], "b": scenario.rows[1::2]} if two_inputs else {"a": scenario.rows}
    )
    if call.one_side_stored and not two_inputs:
        tables["b"] = scenario.rows
    saves, inputs = [], []
    for name, rows in tables.items():
        if not call.shards or (call.one_side_stored and name == "b"):
            forms.write(scenario, rows, name)
            inputs.append(name)
            continue
        for shard in range(call.shards):
            forms.write(scenario, rows[shard :: call.shards], f"{name}{shard}")
            saves.append(_save(scenario, f"{name}{shard}", f"{name}-{shard}.parquet"))
        inputs.append(f"{name}-*.parquet")
    command = "merge" if call.shards and call.command == "count" else call.command
    if scenario.form.theta:
        saves += [["export", words[-1], "--save", f"theta-{words[-1]}"] for words in saves]
        command, inputs = "import", [forms.THETAS]
    flags = (
        _of_stored(scenario) if call.shards and not call.one_side_stored else _of_files(scenario)
    )
    flags += _conditions(call, _late(scenario) if call.shards else call.where)
    flags += _repeated("--filter", (FILTERS[name].sql for name in call.filters))
    counted = scenario.counted if not call.shards or call.one_side_stored else []
    if call.shards and not call.one_side_stored:
        flags += _repeated("--type", (f"{name}={_TYPES[name]}" for name in _void(scenario)))
    flags += _definitions([*counted, *call.by, *scenario.tested])
    flags += _switches(subtotals=call.subtotals) + _valued(top=call.top)
    names = itertools.repeat("--step") if call.funnel else ("--a", "--b")
    for flag, condition in zip(names, call.sides, strict=False):
        flags += [flag, _condition(condition)]
    flags += _switches(fill=call.fill, cumulative=call.cumulative)
    flags += _valued(split_bytes=scenario.form.split_bytes)
    *saves, last = (_renamed(scenario, words) for words in [*saves, [command, *inputs, *flags]])
    return saves, [*last, "--json"]


def _names(scenario):
    """The columns that the files call otherwise."""
    return IN_ACCESS_LOG if scenario.form.formats == ("access_log",) else {}


def _renamed(scenario, words):
    names = _names(scenario)
    renamed = []
    for flag, word in zip(["", *words], words, strict=False):
        name = r"\w+" if flag in ("--filter", "--define") else r"^\w+(?=$|[=!<>])"
        renamed.append(re.sub(name, lambda found: names.get(found[0], found[0]), word))
    return renamed


def _definitions(names):
    needed = expressions.definitions(names)
    return _repeated("--define", (f"{name}={DEFINITIONS[name].sql}" for name in needed))


def _is_in_sql(call, condition):
    """SQL would order addresses as text."""
    column, sign, _ = condition
    as_text = column == "host" and sign not in ("=", "!=")
    return call.in_sql and column in (*KEYS, *DEFINED_KEYS) and not as_text


def _conditions(call, conditions):
    words = []
    for column, sign, value in conditions:
        if _is_in_sql(call, (column, sign, value)):
            literal = f"'{value}'" if isinstance(value, str | dt.date) else json.dumps(value)
            words += ["--filter", f"{column} {sign} {literal}"]
        else:
            words += ["--where", _condition((column, sign, value))]
    return words


def _operands(scenario):
    """The columns of the table that expressions read."""
    call = scenario.call
    in_sql = [each[0] for each in call.where if _is_in_sql(call, each)]
    defined = expressions.definitions([*scenario.counted, *call.by, *scenario.tested])
    return expressions.sources([*in_sql, *defined, *call.filters])


def _void(scenario):
    """A stored key that has only nulls has no type, and `isodow` needs one."""
    read = "day" in _operands(scenario) and "day" in _saved_keys(scenario)
    return ["day"] if read and any(row["day"] is None for row in scenario.rows) else []


def _late(scenario):
    """The conditions that are held against stored keys. The others choose what is saved."""
    call = scenario.call
    return [each for each in call.where if each[0] in (*KEYS, *DEFINED_KEYS, "family")]


def _keys(scenario):
    """A table's addresses are keyed by family only if it has both, unless the call says so."""
    call = scenario.call
    return oracle.key_names(call) if call.target == "addresses" else list(call.by)


def _of_files(scenario):
    call = scenario.call
    names = [*scenario.counted, *call.by, *scenario.tested]
    flags = _reading(scenario, names) + _repeated("--by", _keys(scenario))
    if call.one_side_stored and not _keys(scenario):
        flags += ["--by", "window_start"] if call.window else ["--total"]
    return flags + _windows(call, call.window, call.every) + _valued(sketch=call.sketch)


def _save(scenario, folder, path):
    call = scenario.call
    late = _late(scenario)
    early = [each for each in call.where if each not in late]
    keys = _saved_keys(scenario)
    flags = _reading(scenario, [*scenario.counted, *keys, *scenario.tested])
    flags += _repeated("--by", keys) + _conditions(call, early) + _definitions(scenario.counted)
    if _saved_by_day(call):
        flags = _without(flags, "--time") + _valued(timezone=call.zone)
    else:
        flags += _windows(call, *_saved_window(call))
    flags += _valued(sketch=call.sketch)
    return ["count", folder, *flags, "--save", path]


def _without(flags, flag):
    place = flags.index(flag)
    return flags[:place] + flags[place + 2 :]


def _saved_by_day(call):
    """Then the shards have no windows, and `--time` names their key."""
    return call.finer and call.time == "day"


def _saved_keys(scenario):
    call = scenario.call
    tested = [column for column, _, _ in (*_late(scenario), *call.sides)]
    finer = ["shop"] * call.finer + ["day"] * _saved_by_day(call)
    return expressions.sources([*finer, *_keys(scenario), *tested, *call.filters])


def _saved_window(call):
    """Shorter, or sliding, where the call's windows can be made of such."""
    if not call.finer or call.shares or (call.zone == "Europe/Oslo" and call.window == "2h"):
        return call.window, call.every
    if call.window in ("1w", "3d") and call.sketch:
        return "2d", "1d"
    return _SHORTER.get(call.every or call.window, call.every or call.window), ""


def _of_stored(scenario):
    """Only what the sketches do not have already."""
    call, keys = scenario.call, oracle.key_names(scenario.call)
    if _saved_by_day(call):
        by = _repeated("--by", [*keys, "window_start"])
        return [*by, "--time", "day", *_windows(call, call.window, call.every)]
    same_windows = _saved_window(call) == (call.window, call.every)
    flags = _valued(timezone=call.zone if call.window else "")
    as_saved = set(_saved_keys(scenario)) <= set(keys) and not set(keys) & set(DEFINED_KEYS)
    if as_saved and not call.sides and not call.subtotals:
        return flags if same_windows else _windows(call, call.window, call.every)
    if (
        call.window
        and same_windows
        and (call.fill or call.cumulative or call.command == "retention")
    ):
        return flags + (_repeated("--by", keys) or ["--by", "window_start"])
    if call.window:
        return _repeated("--by", [*keys, "window_start"]) + _windows(call, call.window, call.every)
    return _repeated("--by", keys) or ["--total"]


def _reading(scenario, names):
    call, form = scenario.call, scenario.form
    flags, names = [], expressions.sources(names)
    if call.target == "each":
        flags.append("--each-column")
        names = scenario.columns
    elif call.target not in SET_FORMATS:
        values, ranges = TARGETS[call.target]
        flags += _repeated("--column", values) + _repeated("--range", map(":".join, ranges))
    flags += _repeated(
        "--type", (f"{n}={_TYPES[n]}" for n in dict.fromkeys(names) if _typed(scenario, n))
    )
    if form.null_words and set(names) & {"user", "shop", "version", "size"}:
        flags += ["--null", forms.NULL_WORD, f"--null={forms.NULL_NUMBER}"]
    flags += _valued(time=call.time)
    if form.formats == ("access_log",) and not all(row["at"] for row in scenario.rows):
        flags += ["--format", "access_log"]
    if call.time == "at":
        flags += {"ms": ["--resolution", "ms"], "pattern": ["--time-format", forms.PATTERN]}.get(
            form.times, []
        )
    flags += _valued(variables=4 if call.target == "sets" else 0)
    return flags + _switches(
        explode=call.target == "tags",
        half_open=call.half_open,
        ignore_case=call.ignore_case,
        skip_bad_rows=call.skip_bad_rows,
    )


def _typed(scenario, name):
    """Whether a column gets a `--type`: it must where its files or shards would differ in type."""
    call, form = scenario.call, scenario.form
    if name not in _TYPES:
        return False
    cells = [row[name] for row in scenario.rows]
    if (
        form.typed
        or ("xlsx" in form.formats and call.shards)
        or JUNK in cells
        or (name == "id" and max(filter(None, cells), default=0) >= 2**63)
    ):
        return True
    untyped = name in form.folders or set(UNTYPED) & set(form.formats)
    as_text = untyped or (name == "day" and set(form.formats) - {"parquet", "orc", "arrow"})
    in_parts = call.shards or call.update or call.command == "compare"
    unseen = not any(cell is not None for cell in cells) or (in_parts and None in cells)
    if name in _operands(scenario) and (as_text or unseen or "access_log" in form.formats):
        return True
    if (name == "version" and untyped) or (name == "id" and name in form.folders):
        return True
    used = expressions.sources([*scenario.counted, *call.by])
    only_tested = name not in used and not call.shards and call.target != "each"
    return len(set(form.formats)) > 1 and not only_tested


def _windows(call, window, every):
    if not window:
        return []
    week_start = call.week_start if window.endswith("w") else ""
    return _valued(window=window, every=every, timezone=call.zone, week_start=week_start)


def _condition(condition):
    column, sign, value = condition
    if isinstance(value, dt.timedelta):
        return f"{column}{sign}{value.seconds}s"
    if isinstance(value, dt.date):
        return f"{column}{sign}{value.isoformat()}"
    if isinstance(value, float):
        return f"{column}{sign}{value:g}"
    return f"{column}{sign}{json.dumps(value) if isinstance(value, bool) else value}"


def _repeated(flag, values):
    return [word for value in values for word in (flag, value)]


def _switches(**flags):
    return [f"--{name.replace('_', '-')}" for name, on in flags.items() if on]


def _valued(**flags):
    given = {f"--{name.replace('_', '-')}": str(value) for name, value in flags.items() if value}
    return [word for pair in given.items() for word in pair]


def read(scenario, output):
    """In the form of the oracle's answer."""
    call, found = scenario.call, {}
    windows = (
        ["cohort", "window_start"]
        if call.command == "retention"
        else ["window_start", "window_end"]
    )
    names = [*oracle.key_names(call), *(windows if call.window else [])]
    ours = {theirs: name for name, theirs in _names(scenario).items()}
    for row, parts in _answers(call, list(map(json.loads, output.splitlines()))):
        row["key"] = {ours.get(name, name): value for name, value in row["key"].items()}
        assert all(part["exact"] for part in parts), f"not exact: {row}"
        counts = tuple(part["estimate"] for part in parts)
        no_family = set(row["key"]) <= {"family"} or "family" not in row["key"]
        has_own_family = row.get("grouping") and "family" in row["key"]
        if no_family and not has_own_family and not any(counts) and call.target in OF_ADDRESSES:
            continue  # an input without addresses has no family, and a row all the same
        rolled = [name for name in names if name not in row["key"]]
        assert set(row["key"]) <= set(names), f"other keys than {names}: {row}"
        assert len(rolled) == row.get("grouping", 0).bit_count(), f"not all of {names}: {row}"
        key = tuple(oracle.ALL if n in rolled else _key(n, row["key"][n]) for n in names)
        assert key not in found, f"a key twice: {row}"
        found[key] = counts if call.command == "compare" else counts[0]
    return found


def _answers(call, rows):
    """For each key: its first row, and the parts that have its counts."""
    if call.funnel:
        size = len(call.sides)
        return [(rows[at], _steps(rows[at : at + size])) for at in range(0, len(rows), size)]
    return [(row, _parts(row) if call.command == "compare" else [row]) for row in rows]


def _steps(rows):
    before = 0
    for number, row in enumerate(rows, 1):
        assert (row["key"], row["step"]) == (rows[0]["key"], number), f"out of order: {rows}"
        _check_rate(row["rate"], row["estimate"], before)
        before = row["estimate"]
    return rows


def _parts(row):
    both = row["intersection"]["estimate"]
    for side in "ab":
        _check_rate(row[f"rate_{side}"]["estimate"], both, both + row[f"only_{side}"]["estimate"])
    return [row[name] for name in ("union", "intersection", "only_a", "only_b")]


def _check_rate(rate, part, whole):
    right = math.isclose(rate, part / whole, rel_tol=1e-5) if whole else rate is None
    assert right, f"{rate} is not the rate of {part} in {whole}"


def _key(name, value):
    if value is None:
        return None
    value = _READ.get(name, str)(value)
    return value.astimezone(dt.UTC) if isinstance(value, dt.datetime) else value
