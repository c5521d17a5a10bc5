"""Seeded calls of the random tester, against its oracle."""

import ast
from dataclasses import replace

import pytest
from tester import check, scenario
from tester.eager import eagerly
from tester.sets import check as of_sets
from truth import ROOT

from f0beam.pipelines.formats.sets import gff
from f0beam.pipelines.reading.stages import conditions
from f0beam.sketches.counting import ganak_task


def failures(seeds):
    drawn = {seed: scenario.draw(seed) for seed in seeds}
    failed = (seed for seed in seeds if check.failure(drawn[seed]))
    return "\n\n".join(f"seed {seed}: {check.report(drawn[seed])}" for seed in failed)


LATER = [pytest.param(first, marks=pytest.mark.long) for first in range(50, 375, 25)]


@pytest.mark.parametrize("first", [0, 25, *LATER])
def test_random_calls(first):
    with eagerly():
        found = failures(range(first, first + 25))
    assert not found, found


@pytest.mark.slow
def test_random_calls_on_beam():
    found = failures(range(375, 400))
    assert not found, found


def failed_sets(seeds):
    return (trial for trial in map(of_sets.draw, seeds) if of_sets.failure(trial))


@pytest.mark.parametrize(
    "first", [0, 50, *(pytest.param(n, marks=pytest.mark.long) for n in (100, 150, 200, 250))]
)
def test_random_sets(first):
    with eagerly():
        found = "\n\n".join(map(of_sets.report, failed_sets(range(first, first + 50))))
    assert not found, found


@pytest.mark.slow
def test_random_sets_on_beam():
    found = "\n\n".join(map(of_sets.report, failed_sets(range(300, 320))))
    assert not found, found


@pytest.mark.long
@pytest.mark.parametrize(
    ("module", "name", "fault"),
    [
        (gff, "_wrapped", lambda plain, lengths: plain),
        (conditions, "_by_line", lambda batch, bound, holds: holds),
        (ganak_task, "_rounded", lambda whole: min(whole, 2**1000)),
    ],
)
def test_a_planted_fault_of_sets_is_found(monkeypatch, module, name, fault):
    monkeypatch.setattr(module, name, fault)
    kind = "formulas" if module is ganak_task else "genomes"
    seeds = (seed for seed in range(2000) if of_sets.draw(seed).kind == kind)
    with eagerly():
        assert len(of_sets.shrunk(next(failed_sets(seeds))).rows) < 8


def test_a_planted_fault_is_found_and_shrunk(monkeypatch):
    monkeypatch.setitem(conditions._ORDERS, "<", conditions._ORDERS["<="])
    rows = next(drawn.rows for drawn in map(scenario.draw, range(99)) if len(drawn.rows) > 20)
    call = scenario.Call(by=("id",), where=(("size", "<", 9),), window="1w", skip_bad_rows=True)
    large = scenario.settled(scenario.Scenario(rows, scenario.Form(parts=3), call))
    with eagerly():
        assert check.failure(large)
        small = check.shrunk(large)
    assert len(small.rows) == 1
    assert small.call == replace(scenario.Call(), where=call.where)


def test_the_oracle_shares_no_code_with_the_product():
    of_kinds = (f"sets/{kind}" for kind in of_sets.KINDS)
    for name in ("oracle", "scenario", "expressions", "sets/trial", *of_kinds):
        tree = ast.parse((ROOT / "tests" / "tester" / f"{name}.py").read_text())
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
        assert imports and "f0beam" not in "".join(map(ast.unparse, imports))
