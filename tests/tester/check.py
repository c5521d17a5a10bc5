"""Runs a scenario, and shrinks one that fails."""

import contextlib
import dataclasses
import io
import json
import shlex
import tempfile
import traceback
import warnings
from pathlib import Path
from unittest import mock

from f0beam.pipelines import count
from f0beam.pipelines.cli import main, process
from f0beam.pipelines.formats.tables import parquet
from f0beam.sketches import F0Warning
from f0beam.sketches.state import codes
from tester import calls, forms, oracle, updates
from tester.scenario import OF_ADDRESSES, settled


def run_f0(words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(words)
    return status, out.getvalue(), err.getvalue()


def failure(scenario, with_files=False):
    """What is wrong, with the calls that show it; or None."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), _as_if_large(scenario):
        saves, last = calls.prepare(scenario)
        return finding(lambda: _check(scenario, saves, last), [*saves, last], with_files)


@contextlib.contextmanager
def _as_if_large(scenario):
    """Half of the tables take the paths that only pay on large ones."""
    with contextlib.ExitStack() as stack:
        if len(scenario.rows) % 2:
            stack.enter_context(mock.patch.object(parquet, "_LEAST_PAGED_ROWS", 1))
            stack.enter_context(mock.patch.object(codes, "_MANY_ROWS", 1))
            stack.enter_context(mock.patch.object(codes, "_ROWS_TO_A_CODE", 1))
        yield


def finding(check, commands, with_files):
    """What a check of these commands raises, after the current folder's files if asked; or None."""
    files = _listing() if with_files else []
    try:
        check()
    except AssertionError as error:
        problem = str(error) or traceback.format_exc(-4)
    except Exception:  # noqa: BLE001  (any crash is a finding)
        problem = traceback.format_exc(-8)
    else:
        return None
    return "\n".join([*files, *(f"$ f0 {shlex.join(words)}" for words in commands), problem])


def _check(scenario, saves, last):
    for words in saves:
        status, _, err = run_f0(words)
        assert status == 0, err
    forms.spell_thetas(scenario.form)
    expected = oracle.answer(scenario)
    status, out, err = run_f0(last)
    if expected == oracle.REFUSED:
        named = "'junk' in 'size'" in err or "--define share: Division by zero" in err
        assert status == 2 and named, f"a bad row went by: {out}{err}"
        return
    assert status == 0, err
    if scenario.call.target in OF_ADDRESSES:  # as `calls.read` does
        expected = {k: n for k, n in expected.items() if len(k) > 1 or not _is_nothing(n)}
    found = calls.read(scenario, out)
    if scenario.call.top:
        expected = _check_top(scenario.call.top, found, expected, out, err)
    wrong = {
        k: (found.get(k), expected.get(k))
        for k in {*found, *expected}
        if found.get(k) != expected.get(k) and not _is_unchecked(scenario, k)
    }
    assert not wrong, f"(found, expected): {wrong}\n{err}"
    if last[0] == "count":
        check_function(last, out)
    if scenario.call.update:
        updates.check(scenario, last, run_f0)
    if scenario.tested:
        assert run_f0([*last, "--no-pruning"])[:2] == (0, out), "--no-pruning gives another answer"


def _is_nothing(counts):
    return not any(counts) if isinstance(counts, tuple) else counts == 0


def _is_unchecked(scenario, key):
    return scenario.call.target == "each" and key[0] in oracle.UNCHECKED


def _check_top(top, found, expected, out, err):
    """Returns the rows that are then to be shown. Of keys that tie, any may be."""
    sizes = sorted((n for key, n in expected.items() if oracle.ALL not in key), reverse=True)
    best = [key for key in found if oracle.ALL not in key]
    assert [found[key] for key in best] == sizes[:top], f"not the largest of {sizes}:\n{out}"
    tied = len(sizes) > top and sizes[top] == sizes[top - 1]
    assert ("is in doubt" in err) == tied, f"the sizes are {sizes}, and it says: {err}"

    def is_above(key, own):
        return all(part in (oracle.ALL, other) for part, other in zip(key, own, strict=True))

    return {
        key: size
        for key, size in expected.items()
        if set(key) == {oracle.ALL} or any(is_above(key, own) for own in best)
    }


def check_function(words, out):
    """`count` with these flags as keywords gives the numbers that the command printed."""
    keywords = vars(process._parse("count", words[1:]))
    files = keywords.pop("files")
    for name in ("json", "competition", "follow", "refresh", "beam"):
        del keywords[name]
    with warnings.catch_warnings(action="ignore", category=F0Warning):
        found = count(files, **keywords)["estimate"].to_pylist()
    printed = [json.loads(line)["estimate"] for line in out.splitlines()]
    assert found == printed, f"count() gives {found}, and the command {printed}"


def _listing():
    shown = []
    for path in sorted(path for path in Path().rglob("*") if path.is_file()):
        data = path.read_bytes()
        readable = data.isascii() and 0 not in data
        shown.append(f"{path}: {data.decode()!r}" if readable else str(path))
    return shown


def _simpler(scenario):
    """Each scenario that is one step simpler."""
    rows = scenario.rows
    for size in (len(rows) // 2, 1) if rows else ():
        for first in range(0, len(rows), max(size, 1)):
            yield dataclasses.replace(scenario, rows=rows[:first] + rows[first + size :])
    for part in ("call", "form"):
        settings = getattr(scenario, part)
        for field in dataclasses.fields(settings):
            value, options = getattr(settings, field.name), [field.default]
            if isinstance(value, tuple):
                options += [value[:at] + value[at + 1 :] for at in range(len(value))]
            for option in options:
                changed = dataclasses.replace(settings, **{field.name: option})
                yield dataclasses.replace(scenario, **{part: changed})


def shrunk(scenario):
    """A failing scenario from which nothing more can be taken."""
    tried = {repr(scenario)}
    while True:
        for simpler in map(settled, _simpler(scenario)):
            if repr(simpler) not in tried:
                tried.add(repr(simpler))
                if failure(simpler):
                    scenario = simpler
                    break
        else:
            return scenario


def report(scenario):
    """Of a failure, once it is shrunk."""
    scenario = shrunk(scenario)
    rows = [{name: row[name] for name in scenario.columns} for row in scenario.rows]
    return f"{rows}\n{failure(scenario, with_files=True)}"
