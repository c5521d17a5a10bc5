"""What a new user writes is right, or warns with the name of what to use instead."""

import datetime
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from beams import collect, windowed
from truth import filled

from f0beam.pipelines import ReadElements, ReadSets, ReadSketches, WriteSketches
from f0beam.sketches import (
    Bits,
    Dnf,
    Estimate,
    F0Error,
    F0Warning,
    Minimum,
    Range,
    count_union,
    flajolet_martin,
)
from f0beam.transforms import (
    BuildSketches,
    CompareSketches,
    CountDistinct,
    CountDistributed,
    CountEachFormula,
    Cumulative,
    ExpandToDnf,
    ExtractEstimates,
    FillWindows,
    FindMin,
    MergeSketches,
    MinimumCombineFn,
)

MONDAY = datetime.datetime(2026, 3, 2, tzinfo=datetime.UTC)
# (shop, day, user), over two weeks
VISITS = [(shop, day, day * 2 + n) for shop in "ab" for day in range(14) for n in range(3)]
SKETCH = filled(Minimum(), range(50))
DAILY = {"column": "user", "by": "shop", "time": "time", "window": "1d"}


@pytest.fixture
def days(f0):
    lines = (f"{s},{MONDAY + datetime.timedelta(day)},{user}\n" for s, day, user in VISITS)
    f0.file("visits.csv", "shop,time,user\n" + "".join(lines))
    flags = (f"--{name}={value}" for name, value in DAILY.items())
    f0.rows("count", "visits.csv", *flags, "--save=days.parquet")


def outputs(steps, *flags):
    return [element for element, _ in windowed(lambda p: p | steps, *flags)[0]]


def unhinted(label="Unhinted"):
    """A step of the user's own, which changes nothing but hides the type of the elements."""
    return label >> beam.Map(lambda element: element).with_output_types(Any)


def numbers(tables, field="estimate"):
    return sorted(int(values[field]) for table in tables for _, values in table.rows())


def test_a_roll_up_is_merged(days):
    weeks = dict(outputs(ReadSketches("days.parquet", window="1w") | ExtractEstimates.PerKey()))
    edges = [MONDAY + datetime.timedelta(day) for day in (0, 7, 14)]
    keys = [(shop, *edges[week : week + 2]) for shop in "ab" for week in (0, 1)]
    assert weeks == dict.fromkeys(keys, Estimate.exactly(15))
    shops = outputs(ReadSketches("days.parquet", by="shop"))
    assert sorted((shop, sketch.estimate().value) for shop, sketch in shops) == [
        ("a", 29),
        ("b", 29),
    ]
    total = ReadSketches("days.parquet", total=True) | ExtractEstimates.Globally()
    assert outputs(total) == [Estimate.exactly(29)]


def test_a_roll_up_in_bulk_is_merged_before_it_is_written(days, f0):
    f0.rows("merge", "days.parquet", "--window=1w", "--save=f0.parquet")
    outputs(ReadSketches("days.parquet", window="1w", bulk=True) | WriteSketches("own.parquet"))
    assert pq.read_table("own.parquet") == pq.read_table("f0.parquet")


@pytest.mark.long
def test_tables_from_several_steps_are_merged(days):
    def build(pipeline):
        sides = []
        for name, where in (("A", "user<10"), ("B", "user>=10")):
            read = ReadElements("visits.csv", column="user", by="shop", where=where, bulk=True)
            sides.append(pipeline | name >> (read | BuildSketches.PerKey()))
        return sides | beam.Flatten() | ExtractEstimates.PerKey()

    assert numbers([table for table, _ in windowed(build)[0]]) == [29, 29]
    whole = ReadSketches("days.parquet", bulk=True) | ExtractEstimates.Globally()
    assert outputs(whole) == [Estimate.exactly(29)]


def test_stored_sketches_cannot_be_made_finer(days):
    read = ReadSketches("days.parquet", epsilon=0.01).with_outputs("warnings")
    ((warning, _),) = windowed(lambda p: (p | read)["warnings"])[0]
    assert "made with 0.05: give it to BuildSketches" in warning


@pytest.mark.long
def test_unmerged_sketches_warn(days):
    with pytest.warns(F0Warning, match="put MergeSketches.PerKey before it"):
        found = collect([("k", SKETCH), ("k", SKETCH)], ExtractEstimates.PerKey())
    assert found == [("k", Estimate.exactly(50))] * 2
    with pytest.warns(F0Warning, match="put MergeSketches.Globally before it"):
        assert len(collect([SKETCH, SKETCH], ExtractEstimates.Globally())) == 2
    assert len(outputs(ReadSketches("days.parquet") | ExtractEstimates.PerKey())) == 28


@pytest.mark.long
@pytest.mark.parametrize("sketch", ["minimum", "auto"])
def test_the_partial_sketches_of_find_min_are_merged(f0, sketch):
    flag, ranges = "--direct_num_workers=2", [Range(n, n + 5) for n in range(40)]
    search = FindMin(Bits(9), sketch=sketch)
    assert collect(ranges, search | ExtractEstimates.Globally(), flag) == [Estimate.exactly(45)]
    pairs = [("k", each) for each in ranges]
    assert collect(pairs, search | ExtractEstimates.PerKey(), flag) == [("k", Estimate.exactly(45))]
    collect(pairs, search | WriteSketches("k.parquet", "key"), flag)
    assert len(pq.read_table("k.parquet")) == 1
    files = [f0.file(f"{n}.bed", f"chr1\t{n}\t{n + 6}\n") for n in range(4)]
    steps = ReadSets(files, bulk=True) | FindMin(sketch=sketch) | ExtractEstimates.PerKey()
    assert numbers(outputs(steps, flag)) == [9]


@pytest.mark.parametrize("read", [ReadElements, ReadSets])
def test_options_of_later_steps(read):
    with pytest.warns(F0Warning, match="give it to CountDistinct or BuildSketches") as caught:
        read("a.csv", epsilon=0.01)
    assert caught[0].filename == __file__
    for name, step in (("seed", "CountDistinct"), ("fill", "FillWindows"), ("save", "Write")):
        with pytest.raises(F0Error, match=f"no option '{name}': use {step}"):
            read("a.csv", **{name: 1})


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([SKETCH.to_bytes()], CountDistinct.Globally()),
        ([("k", SKETCH.to_bytes())], CountDistinct.PerKey()),
        ([pa.array([None, SKETCH.to_bytes()])], BuildSketches.Globally()),
        ([{"k": 1, "v": SKETCH.to_bytes()}], CountDistinct.PerKey(key="k", value="v")),
        ([SKETCH.to_bytes()], beam.CombineGlobally(MinimumCombineFn())),
    ],
)
def test_the_bytes_of_sketches_as_elements_warn(values, step):
    with pytest.warns(F0Warning, match="use MergeSketches"):
        assert len(collect(values, step)) == 1


def test_the_bytes_of_sketches_warn_without_beam_too(days, f0):
    data = SKETCH.to_bytes()
    for call in (count_union, Minimum().update, lambda values: Minimum().add(values[0])):
        with pytest.warns(F0Warning, match="merge_bytes"):
            call([data])
    assert count_union([data[:-1], b"F0SK"]).value == 2
    assert "use `f0 merge`" in f0("count", "days.parquet", "--column=sketch").err


def test_epsilons_that_differ_warn():
    ranges, universe = [Range(0, 10**6)], Bits(30)
    with pytest.warns(F0Warning, match="FindMin's epsilon=0.02 is lost"):
        collect(ranges, FindMin(universe, 0.02) | CountDistinct.Globally())
    with pytest.warns(F0Warning, match="give it to the FindMin or BuildSketches"):
        collect(ranges, FindMin(universe) | CountDistinct.Globally(0.02))


def test_other_arguments_that_do_nothing_warn():
    pipeline = beam.Pipeline("DirectRunner")
    tables = pipeline | ReadElements("a.csv", bulk=True)
    for call, text in (
        (lambda: tables | CountDistinct.PerKey(key="a", value="b"), "give ReadElements by="),
        (lambda: pipeline | ReadSets("a.cnf") | FindMin(spread=True), "use CountModels"),
        (lambda: FillWindows(every="1d"), "only together with window="),
        (lambda: flajolet_martin(Dnf([[1]]), epsilon=0.1), "use approx_mc2"),
        (lambda: count_union("visits.csv"), "f0beam.pipelines.count"),
    ):
        with pytest.warns(F0Warning, match=text):
            call()


def test_keys_that_are_named_in_another_order_keep_their_columns(days):
    names = ["window_end", "shop", "window_start"]
    outputs(ReadSketches("days.parquet", bulk=True) | WriteSketches("own.parquet", names))
    assert pq.read_table("own.parquet").column_names == [*names, "sketch"]
    assert set(pq.read_table("own.parquet")["shop"].to_pylist()) == {"a", "b"}


@pytest.mark.long
@pytest.mark.parametrize("between", [beam.Reshuffle, unhinted])
def test_tables_are_known_without_their_type_hint(days, between):
    def read():
        return ReadElements("visits.csv", column="user", by="shop", bulk=True) | between()

    assert numbers(outputs(read() | CountDistinct.PerKey())) == [29, 29]
    assert outputs(read() | CountDistinct.Globally()) == [Estimate.exactly(29)]
    merged = read() | BuildSketches.PerKey() | unhinted("Again") | MergeSketches.PerKey()
    assert numbers(outputs(merged | ExtractEstimates.PerKey())) == [29, 29]


def test_a_combine_fn_takes_every_key_of_a_table(f0):
    read = ReadElements(f0.file("a.csv", "k,v\na,1\nb,2\nb,3\n"), column="v", by="k", bulk=True)
    assert outputs(read | beam.CombineGlobally(MinimumCombineFn())) == [Estimate.exactly(3)]


@pytest.mark.long
def test_the_other_steps_need_no_type_hint_either(days, f0):
    def stored_days(label="Days"):
        return label >> (ReadSketches("days.parquet", bulk=True) | unhinted())

    assert numbers(outputs(stored_days() | Cumulative() | ExtractEstimates.PerKey()))[-1] == 29
    sides = windowed(lambda p: (p | stored_days("A"), p | stored_days("B")) | CompareSketches())[0]
    assert numbers([table for table, _ in sides], "intersection.estimate") == [3] * 28
    read = ReadSets(f0.file("a.cnf", "p cnf 2 1\n1 2 0\n"), bulk=True) | unhinted()
    assert numbers(outputs(read | CountEachFormula())) == [3]
    dnf = f0.file("a.dnf", "p dnf 3 2\n1 0\n2 0\n")
    (count,) = outputs(ReadSets(dnf) | unhinted() | CountDistributed(Bits(3), 2))
    assert count.estimate.value == 6
    steps = (
        ReadSets(dnf, bulk=True) | unhinted() | ExpandToDnf() | FindMin() | CountDistinct.PerKey()
    )
    assert numbers(outputs(steps)) == [6]


def test_exact_answers_survive_a_step_of_the_user_s(f0):
    read = ReadSets(f0.file("a.ip", "10.0.0.0/8\n"), bulk=True)
    steps = read | BuildSketches.PerKey(sketch="auto") | unhinted() | ExtractEstimates.PerKey()
    assert numbers(outputs(steps)) == [2**24]


def test_pairs_that_are_points_whatever_their_hint():
    universe, points = Bits({"x": 4, "y": 4}), [(1, 2), (1, 3), (1, 2)]
    hinted = beam.Map(tuple).with_output_types(tuple[Any, Any])
    steps = hinted | ExpandToDnf(universe) | FindMin(universe) | beam.Reshuffle()
    assert collect(points, steps | CountDistinct.Globally()) == [Estimate.exactly(2)]


@pytest.mark.parametrize("windows", [beam.window.GlobalWindows(), beam.window.FixedWindows(9)])
def test_numpy_keys_are_python_s(windows):
    pairs = [(1, 1), (np.int64(1), 2), ((np.str_("a"), np.float32(1)), 1), (("a", 1.0), 2)]
    stamped = beam.Map(lambda pair: beam.window.TimestampedValue(pair, 0))
    counts = collect(pairs, stamped | beam.WindowInto(windows) | CountDistinct.PerKey())
    assert sorted(counts, key=str) == [(("a", 1.0), Estimate.exactly(2)), (1, Estimate.exactly(2))]
