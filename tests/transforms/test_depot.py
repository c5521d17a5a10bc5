"""Tables pass a shuffle by their tickets only where that is safe, and leave nothing behind."""

import gc

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from beams import collect

from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.transforms import CountDistinct, depot

BATCH = KeyedBatch({"k": pa.array(np.arange(900) % 9)}, RowBatch(pa.array(np.arange(900))))


@pytest.mark.parametrize(
    "flags, tickets",
    [(["--direct_num_workers=2"], True), (["--direct_runner_bundle_repeat=1"], False)],
)
def test_the_answers_are_the_same(monkeypatch, flags, tickets):
    redeemed, redeem = [], depot.Ticket.redeemed
    monkeypatch.setattr(depot.Ticket, "redeemed", lambda own: redeemed.append(own) or redeem(own))
    results = collect([BATCH, BATCH], CountDistinct.PerKey(), *flags)
    found = {key["k"]: row["estimate"] for table in results for key, row in table.rows()}
    assert found == dict.fromkeys(range(9), "100")
    assert bool(redeemed) == tickets
    assert not any(depot._DEPOTS.get(ticket.depot) for ticket in redeemed)


@pytest.mark.parametrize(
    "runner, flags",
    [
        ("DirectRunner", []),
        (FnApiRunner(bundle_repeat=1), []),
        (FnApiRunner(), ["--direct_running_mode=multi_processing"]),
    ],
)
def test_no_other_runner_has_one(runner, flags):
    assert depot.depot_of(beam.Pipeline(runner, PipelineOptions(flags))) is None


def test_it_goes_with_its_pipeline():
    pipeline = beam.Pipeline(FnApiRunner(), PipelineOptions([]))
    name = depot.depot_of(pipeline)
    assert isinstance(depot.leave(name, "a table"), depot.Ticket)
    del pipeline
    gc.collect()
    assert depot.leave(name, "a table") == "a table"
