"""Programs written against a release keep working, and what it stored or pickled still opens."""

import functools
import importlib
import json
import pickle

import pytest
import surface
from truth import ROOT, filled, stored, within

from f0beam import pipelines as p
from f0beam import sketches as s
from f0beam import transforms as t
from f0beam.pipelines.cli.arguments import parser_of
from f0beam.pipelines.reading.request import OPTIONS
from f0beam.sketches import Bits, Minimum, Range

FOLDERS = sorted((ROOT / "tests" / "released").iterdir())
RELEASES = pytest.mark.parametrize("release", FOLDERS, ids=lambda path: path.name)


def pinned(release, part):
    return json.loads((release / "surface.json").read_text())[part]


def settled(row):
    """Without the numbers of an overlap's bounds, of which the first release had impossible
    ones."""
    overlaps = row.keys() & {"intersection", "only_a", "only_b", "jaccard"}
    return row | {part: (list(row[part]), row[part]["estimate"]) for part in overlaps}


@RELEASES
def test_every_name_takes_the_arguments_that_it_took(release):
    for path, old in pinned(release, "names").items():
        layer, *steps = path.split(".")
        value = functools.reduce(getattr, steps, importlib.import_module(f"f0beam.{layer}"))
        if old is None:
            continue
        new = surface.names()[path]
        by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
        for place, (name, kind, default) in enumerate(old):
            now = by_name.pop(name, None)
            if "VAR" in kind or name == "self":  # the next test has what the first stood for
                continue
            assert now[1] == kind and default in (None, now[2]), (path, name)
            assert "KEYWORD_ONLY" in kind or now[0] == place, (path, name)
        assert all(default or "VAR" in kind for _, kind, default in by_name.values()), value


def test_what_was_passed_on_unnamed_is_still_taken():
    paper, limits = {"profile": "paper", "family": "xor"}, {"timeout": 60, "memory_limit": 1 << 40}
    accuracy = {"epsilon": 0.8, "delta": 0.2, "seed": 1}
    for step in (t.CountDistinct().PerKey, t.BuildSketches.PerKey):
        step(0.8, 0.2, 1, sketch="bucketing", universe=Bits(3), budget=9, **paper)
        step(**accuracy, key="a", value="b", shards=2)
    t.CountModels(Bits(3), output="sketch", **paper)
    t.CountEachFormula(variables=3, **paper, **limits)
    for name in ("approx_mc", "approx_mc2", "approx_model_count_min", "flajolet_martin"):
        count = getattr(s, name)(s.Dnf([[1]]), 3, **accuracy, **paper, **limits)
        assert count.estimate.lower <= 4 <= count.estimate.upper
    for read in (p.ReadElements, p.ReadSets, p.ReadSketches):
        read("a.csv", **dict.fromkeys(OPTIONS))


@RELEASES
def test_every_command_has_the_flags_that_it_had(release):
    for command, old in pinned(release, "flags").items():
        new = parser_of(command)._option_string_actions  # with those that its help leaves out
        for flag, choices in old.items():
            assert set(choices) <= set(new[flag].choices or ()), (command, flag)


def test_calls_print_the_fields_and_save_the_rows_that_they_did(f0):
    new = surface.answers()
    for release in FOLDERS:
        for call, rows in pinned(release, "answers").items():
            kept = [{field: row[field] for field in rows[0]} for row in new[call]]
            assert list(map(settled, kept)) == list(map(settled, rows)), (release.name, call)
        for old in release.glob("*.parquet"):
            assert stored(old.name) == stored(old)
            assert f0.rows("merge", old, old.name) == f0.rows("merge", old.name) != []


@RELEASES
def test_pickles_open_and_work(release):
    old, new = pickle.loads((release / "objects.pickle").read_bytes()), surface.objects()
    sets, sampler, error = (old.pop(name) for name in ("sets", "sampler", "error"))
    assert [e.value for e in old.pop("comparison")] == [e.value for e in new["comparison"]]
    assert old == {name: new[name] for name in old}
    assert (type(error), str(error)) == (type(new["error"]), "too costly")
    union = filled(Minimum(universe=Bits(8)), sets)
    assert union == filled(Minimum(universe=Bits(8)), new["sets"])
    assert union.estimate().value == 9 + 10 + 5 + 4 + 4 + 2 + 2
    for each in (sampler, new["sampler"]):
        each.add(Range(5000, 50_000))
        assert within(each.estimate().value, 50_001, 0.5)
