"""The tokeniser of JSON Lines reads a block as Python does, or gives up on it."""

import io
import json
import random

import pytest
from reads import file, scanned

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.tables import json_columns
from f0beam.pipelines.formats.tables.json_columns import JsonColumns, JsonField
from f0beam.pipelines.formats.text.blocks import cut_blocks

FIELDS = {
    "n": JsonField(("n",), int),
    "": JsonField(("",), int),
    "a long näme, of over eight bytes": JsonField(("a long näme, of over eight bytes",), str),
    "o.n": JsonField(("o", "n"), float),
    "o.o.b": JsonField(("o", "o", "b"), bool),
}
READER = JsonColumns(File("a", "a", 0), FIELDS)
LETTERS = 'ab "\\/\n\t\0{}[],:é€😀'
NUMBERS = [0, -1, 7, 10**18, 2**63 - 1, -(2**63) + 1]


def both_ways(data):
    """Whether the tokeniser took it."""
    (block,) = cut_blocks(io.BytesIO(data), len(data), len(data) + 1)
    fast = READER.by_tokeniser(block)
    if fast is not None:
        slow = READER.by_python(block)
        assert (fast.columns, list(fast.positions), {}) == (
            slow.columns,
            list(slow.positions),
            slow.bad,
        ), data
    return fast is not None


def text(rng):
    return "".join(
        rng.choices(LETTERS if rng.random() < 0.5 else "xy", k=rng.choice([0, 3, 64, 150]))
    )


def anything(rng, depth=0):
    kind = rng.randrange(6 if depth < 3 else 4)
    if kind < 4:
        return [
            text(rng),
            rng.choice(NUMBERS),
            rng.choice([-0.5, 1e-7, 2.5e300]),
            rng.choice([None, True, False]),
        ][kind]
    members = [anything(rng, depth + 1) for _ in range(rng.randrange(3))]
    return members if kind == 4 else dict(zip(rng.sample("nob", 3), members, strict=False))


def some_of(rng, fields):
    chosen = rng.sample(sorted(fields), rng.randint(len(fields) - 2, len(fields)))
    return {name: None if rng.random() < 0.1 else fields[name] for name in chosen}


def line(rng):
    deepest = some_of(rng, {"b": rng.random() < 0.5, "n": anything(rng)})
    inner = some_of(
        rng, {"n": rng.choice([3, -0.25, 1e-300, 0.1]), "o": deepest, "b": anything(rng)}
    )
    record = {"n": rng.choice(NUMBERS), "": 5, "o": inner, "nn": anything(rng), "b": anything(rng)}
    record = some_of(rng, record | {"NAME": text(rng)})
    separators = rng.choice([(",", ":"), (", ", ": "), (" \t, ", "\t: ")])
    written = json.dumps(record, ensure_ascii=rng.random() < 0.5, separators=separators)
    named = written.replace("NAME", "a long näme, of over eight bytes")
    return (rng.choice(["", "", " \t", "\n "]) + named + rng.choice(["", " "]) + "\n").encode()


@pytest.mark.parametrize("seed", range(3))
def test_sound_records_are_all_taken(seed):
    rng = random.Random(seed)
    assert both_ways(b"".join(line(rng) for _ in range(400)))


@pytest.mark.parametrize("seed", range(4))
def test_a_record_with_a_byte_changed(seed):
    rng, taken = random.Random(seed), 0
    for _ in range(1000):
        data = bytearray(line(rng))
        at = rng.randrange(len(data) - 1)
        data[at : at + rng.randrange(2)] = rng.choices(
            b'"\\{}[],: \t\n0-.eEun\x01\xff', k=rng.randrange(2)
        )
        taken += both_ways(bytes(data))
    assert 200 < taken < 800


@pytest.mark.parametrize(
    "record",
    [
        '{"n": 1, "n": 2}',
        '{"o": {"n": 1}, "o": {}}',
        '{"\\u006e": 1}',
        '{"n": 9223372036854775808}',
        '{"n": 18446744073709551617}',
        '{"n": 1.0}',
        '{"n": 1e2}',
        '{"n": 01}',
        '{"n": "1"}',
        '{"n": [1]}',
        '{"o": 1}',
        '{"o": {"n": 9007199254740993}}',
        '{"o": {"n": 1e999}}',
        '{"o": {"o": {"b": 1}}}',
        '{"a long näme, of over eight bytes": "\\ud800"}',
        '{"a long näme, of over eight bytes": "\\udc00\\ud800"}',
        '{"x": NaN}',
        '{"x": [1,]}',
        '{"x": 1,}',
        '{"x": 1}{"x": 2}',
        '{"x": ' + "[" * 100 + "]" * 100 + "}",
        "[1]",
        "1",
    ],
)
def test_what_is_left_to_the_other_readers(record):
    assert not both_ways(record.encode() + b"\n")


def test_an_odd_line_leaves_the_other_parts_of_its_block_as_they_are(folder, monkeypatch):
    monkeypatch.setattr(json_columns, "_PART", 100)
    lines = [json.dumps({"n": n}) for n in range(1, 301)]
    lines[99], lines[200] = "junk", '{"n": 201.0}'
    found = scanned(file("a.jsonl", "\n".join(lines)), "n")
    assert found.rows == [(n,) for n in range(1, 301) if n != 100]
    assert {line: text for line, (_, text) in found.bad.items()} == {100: "junk"}
