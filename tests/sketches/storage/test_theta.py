import datasketches as ds
import numpy as np
import pytest
from truth import filled, state, within

from f0beam.sketches import Bits, CorruptSketch, F0Error, IncompatibleSketches, Minimum


def theirs(values, lg_k=12, seed=9001):
    sketch = ds.update_theta_sketch(lg_k, seed=seed)
    for value in values:
        sketch.update(value)
    return sketch


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "values",
    [[], [1], list(range(500)), ["", "a", "é"], [0.0, -0.0, 2.5]],
    ids=lambda v: repr(v)[:12],
)
def test_exact_sketches_have_datasketches_own_bytes(values, compressed):
    assert filled(Minimum(), values).to_theta(compressed) == theirs(values).compact().serialize(
        compress=compressed
    )


@pytest.mark.parametrize("compressed", [False, True])
def test_datasketches_reads_ours(compressed):
    ours = filled(Minimum(), np.arange(100_000))
    read = ds.compact_theta_sketch.deserialize(ours.to_theta(compressed))
    assert list(read) == state(ours)[0][0]
    assert round(read.get_estimate()) == ours.estimate().value
    assert Minimum.from_theta(ours.to_theta(compressed), value_kind="integer") == ours


@pytest.mark.parametrize(("ordered", "compressed"), [(True, False), (True, True), (False, False)])
@pytest.mark.parametrize("size", [0, 1, 900, 50_000])
def test_we_read_theirs(size, ordered, compressed):
    data = theirs(range(size)).compact(ordered).serialize(compress=compressed)
    assert Minimum.from_theta(data, value_kind="integer") == filled(Minimum(), np.arange(size))


def test_a_union_of_ours_with_theirs():
    ours, other = filled(Minimum(), np.arange(60_000)), theirs(range(40_000, 100_000)).compact()
    assert ours | Minimum.from_theta(other.serialize()) == filled(Minimum(), np.arange(100_000))
    union = ds.theta_union()
    union.update(other)
    union.update(ds.compact_theta_sketch.deserialize(ours.to_theta()))
    assert within(union.get_result().get_estimate(), 100_000)


def test_a_small_theta_sketch_gets_the_accuracy_it_has():
    data = theirs(range(50_000), lg_k=8).compact().serialize()
    assert 0.05 < Minimum.from_theta(data).epsilon < 0.15
    with pytest.raises(IncompatibleSketches, match="use epsilon"):
        Minimum.from_theta(data, 0.05)


def test_javas_empty_and_single_item_forms():
    assert Minimum.from_theta(bytes([1, 3, 3, 0, 0, 0x1E, 0, 0])).estimate().value == 0
    single = bytes([1, 3, 3, 0, 0, 0x3A, 0xCC, 0x93]) + (405753591161026837).to_bytes(8, "little")
    assert Minimum.from_theta(single, value_kind="integer") == filled(Minimum(), [1])


def test_refusals():
    with pytest.raises(IncompatibleSketches, match="seed"):
        Minimum.from_theta(theirs([1, 2], seed=7).compact().serialize())
    with pytest.raises(F0Error, match="elements"):
        Minimum(universe=Bits(8)).to_theta()
    for compressed in (False, True):
        data = filled(Minimum(1), range(99)).to_theta(compressed)
        for size in range(len(data)):
            with pytest.raises(CorruptSketch):
                Minimum.from_theta(data[:size])
