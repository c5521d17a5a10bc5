"""Runs small pipelines, and hands back what they emit."""

import itertools

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from f0beam.pipelines.jobs.engine import EMBEDDED

_OUTPUTS = {}
_NUMBERS = itertools.count()


class _Keep(beam.DoFn):
    def __init__(self, number):
        self.number = number

    def process(self, element, window=beam.DoFn.WindowParam):
        _OUTPUTS[self.number].append((element, window))


def windowed(build, *flags):
    """((element, window) for each output; the pipeline's result)."""
    number = next(_NUMBERS)
    _OUTPUTS[number] = []
    pipeline = beam.Pipeline(options=PipelineOptions([f"--runner={EMBEDDED}", *flags]))
    _ = build(pipeline) | beam.ParDo(_Keep(number))
    result = pipeline.run()
    result.wait_until_finish()
    return _OUTPUTS.pop(number), result


def collect(values, transform, *flags):
    outputs, _ = windowed(lambda pipeline: pipeline | beam.Create(values) | transform, *flags)
    return [element for element, _ in outputs]
