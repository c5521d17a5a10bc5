"""Beam is tuned while any job of ours runs, and is then left as it was."""

import contextlib

from apache_beam.runners.worker import statesampler
from apache_beam.transforms import core

from f0beam.pipelines.jobs.tuning import TUNED


def beams_parts():
    return core.get_function_args_defaults, statesampler.StateSampler.__init__.__defaults__


def test_jobs_may_end_in_the_order_that_they_began():
    plain = beams_parts()
    with contextlib.ExitStack() as first, contextlib.ExitStack() as second:
        first.enter_context(TUNED)
        tuned = beams_parts()
        second.enter_context(TUNED)
        first.close()
        assert beams_parts() == tuned != plain
    assert beams_parts() == plain
