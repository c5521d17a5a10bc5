"""A user's own pipeline gets what `f0` gives."""

import random
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.metrics import MetricsFilter
from beams import windowed
from truth import random_terms, stored

from f0beam.pipelines import ReadElements, ReadSets, ReadSketches, WriteSketches
from f0beam.sketches import IPV4, Bits, Cnf, F0Error, F0Warning, Minimum
from f0beam.transforms import (
    BuildSketches,
    CountDistinct,
    CountEachFormula,
    ExpandToDnf,
    FindMin,
    MergeSketches,
    MinimumCombineFn,
)


def outputs(build, *flags):
    return [element for element, _ in windowed(build, *flags)[0]]


@pytest.fixture
def visits(f0):
    rng = np.random.default_rng(0)
    Path("visits").mkdir()
    for part in range(3):
        rows = {
            "user": rng.integers(0, 9000, 5000),
            "country": rng.choice(["no", "se", None], 5000),
        }
        days = pa.array(rng.integers(0, 2, 5000), pa.int32()).cast(pa.date32())
        pq.write_table(pa.table(rows | {"day": days}), f"visits/{part}.parquet")
    return "visits/*.parquet"


@pytest.mark.parametrize("by", [["country"], ["country", "day"]])
def test_elements_are_saved_as_by_the_command(f0, visits, by):
    f0.rows("count", visits, "--column", "user", *(f"--by={k}" for k in by), "--save", "f0.parquet")
    for bulk, combine in (
        (False, beam.CombinePerKey(MinimumCombineFn(output="sketch"))),
        (False, BuildSketches.PerKey()),
        (True, BuildSketches.PerKey()),
    ):
        read, write = (
            ReadElements(visits, column="user", by=by, bulk=bulk),
            WriteSketches("own.parquet", keys=by),
        )
        outputs(lambda p, steps=(read, combine, write): p | steps[0] | steps[1] | steps[2])
        assert pq.read_table("own.parquet") == pq.read_table("f0.parquet")


def test_sets_are_saved_as_by_the_command(f0):
    f0.file("blocks.txt", "".join(f"10.{n}.0.0/17\n2001:db8:{n:x}::/50\n" for n in range(200)))
    f0.rows("count", "blocks.txt", "--format", "ip", "--save", "f0.parquet")

    def save(universe):
        combine = beam.CombinePerKey(MinimumCombineFn(universe=universe, output="sketch"))
        steps = ExpandToDnf(universe) | FindMin(universe) | combine
        write = WriteSketches("blocks.parquet", keys=["family"])
        outputs(lambda p: p | ReadSets("blocks.txt", format="ip") | steps | write)
        return stored("blocks.parquet")

    assert save(None) == stored("f0.parquet")
    with pytest.warns(F0Warning, match="IPV4 is no filter.*where='family=ipv4'"):
        assert save(IPV4) == stored("f0.parquet")
    exact = outputs(
        lambda p: p | ReadSets("blocks.txt", format="ip") | CountDistinct.PerKey(sketch="auto")
    )
    assert {key: e.value for key, e in exact} == {"ipv4": 200 << 15, "ipv6": 200 << 78}


def test_stored_sketches_are_read_and_merged(f0, visits):
    f0.rows(
        "count", visits, "--column", "user", "--by", "country", "--by", "day", "--save", "s.parquet"
    )
    merged = outputs(lambda p: p | ReadSketches("s.parquet", by="country") | MergeSketches.PerKey())
    truth = f0.by_key("count", visits, "--column", "user", "--by", "country")
    assert {(key,): sketch.estimate().value for key, sketch in merged} == truth
    whole = Minimum()
    whole.update(pq.read_table("visits")["user"])
    assert outputs(
        lambda p: p | ReadSketches("s.parquet", total=True) | MergeSketches.Globally()
    ) == [whole]
    assert outputs(
        lambda p: p | ReadElements(visits, column="user") | BuildSketches.Globally()
    ) == [whole]


def test_errors_bad_rows_and_metrics(f0):
    f0.file(
        "a.csv",
        "k,v\n" + "".join(f"a,{'x' if n % 400 == 7 else n}\n" for n in range(1000)) + "a,\n",
    )
    options = {"column": "v", "type": "integer", "split_bytes": 1500}
    with pytest.raises(Exception, match=r"a.csv, line 9: 'x' in 'v' is not an integer"):
        outputs(lambda p: p | ReadElements("a.csv", **options) | CountDistinct.Globally())
    read = ReadElements("a.csv", skip_bad_rows=True, **options).with_outputs("bad_rows")
    bad, result = windowed(lambda p: (p | read)["bad_rows"])
    assert sorted((row.file, row.line, row.content) for row, _ in bad) == [
        ("a.csv", n, "a,x") for n in (9, 409, 809)
    ]
    found = result.metrics().query(MetricsFilter().with_namespace("f0beam"))["counters"]
    counts = {each.key.metric.name: each.committed for each in found if each.committed}
    assert counts == {"files": 1, "rows_read": 998, "nulls_read": 1, "bad_rows": 3}
    with pytest.raises(F0Error, match="no option 'colum'; try 'column'"):
        ReadElements("a.csv", colum="v")


def test_a_formula_is_counted_from_its_file(f0):
    f0.file("a.cnf", "c t wmc\np cnf 2 1\nc p weight 1 0.25 0\n1 2 0\n")
    (answer,) = outputs(lambda p: p | ReadSets("a.cnf") | CountEachFormula())
    assert answer.estimate.exact and answer.estimate.value == 1.25


@pytest.fixture
def graphs(monkeypatch):
    """The graph of each pipeline that is run."""
    found, run = [], beam.Pipeline.run
    monkeypatch.setattr(
        beam.Pipeline, "run", lambda p, *a: found.append(p.to_runner_api()) or run(p, *a)
    )
    return found


def test_the_commands_are_built_of_the_public_transforms(f0, graphs):
    def steps():
        graph = graphs[-1]
        tops = graph.components.transforms[graph.root_transform_ids[0]].subtransforms
        names = (graph.components.transforms[top].unique_name for top in tops)
        return [name for name in names if not name.startswith("HandBack")]

    f0.rows("count", f0.file("a.ip", "::1\n"), "--save", "s.parquet")
    assert steps() == [
        "ReadSets",
        "ExpandToDnf",
        "FindMin",
        "BuildSketches.PerKey",
        "ExtractEstimates.PerKey",
        "WriteSketches",
    ]
    f0.rows("count", f0.file("a.txt", "a\n"))
    assert steps() == ["ReadElements", "CountDistinct.PerKey"]
    f0.rows("merge", "s.parquet")
    assert steps() == ["ReadSketches", "MergeSketches.PerKey", "ExtractEstimates.PerKey"]
    f0.rows("distribute", f0.file("a.dnf", "p dnf 2 1\n1 0\n"))
    assert steps() == ["ReadSets", "CountDistributed"]


def test_the_graph_does_not_grow_with_the_input(f0, graphs):
    for size in (1, 500):
        for number in range(size):
            f0.file(f"many{size}/{number}.txt", f"{number}\n")
        assert f0.count(f"many{size}") == size
        clauses = [
            [1, *(v + (v > 0) - (v < 0) for v in row)]
            for row in random_terms(random.Random(0), 50, 40 * size, 3)
        ]
        assert f0.count(f0.file("a.cnf", Cnf([[1], *clauses]).to_dimacs(51))) == 2**50
    small, large = ([graph.ByteSize() for graph in pair] for pair in (graphs[:2], graphs[-2:]))
    assert max(large) < max(small) + 500 < 200_000


@pytest.mark.long
def test_beam_s_runtime_type_check_changes_nothing(f0, visits):
    daily = visits, "--column", "user", "--time", "day", "--window", "1d"
    f0.file("a.dnf", "p dnf 20 2\n1 2 0\n3 0\n")
    for words in (
        ["count", *daily, "--fill", "--cumulative", "--save", "s.parquet"],
        ["retention", "s.parquet"],
        ["compare", "a.dnf", "a.dnf"],
        ["count", "a.dnf", "--sketch", "sampling"],
        ["count", f0.file("a.cnf", "p cnf 2 1\n1 2 0\n")],
        ["distribute", "a.dnf", "--sites", 2],
    ):
        assert f0.rows(*words, "--runtime_type_check") == f0.rows(*words) != [], words
    steps = ReadSets("a.dnf"), CountDistinct.Globally(sketch="sampling", universe=Bits(20))
    (found,) = outputs(lambda p: p | steps[0] | steps[1], "--runtime_type_check")
    assert found.lower <= 5 << 17 <= found.upper
