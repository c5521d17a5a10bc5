"""Runs a job's own steps on lists, as they are applied. Beam spends a third of a second on any job,
which would leave time for few of them."""

import collections
import contextlib
import functools
import pickle
from unittest import mock

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from f0beam.pipelines.jobs.engine import Engine


class _Options:
    def __init__(self, scratch):
        self._scratch = scratch

    def get_all_options(self, drop_default=False):
        return {"temp_location": self._scratch}


class _Pipeline(beam.Pipeline):
    def __init__(self, scratch, bundle):
        self._options, self.runner, self._bundle = _Options(scratch), None, bundle

    @property
    def options(self):
        return self._options

    def apply(self, transform, inputs=None, label=None):
        transform = getattr(transform, "transform", transform)  # without its label
        if isinstance(transform, beam.Create):
            items = list(transform.values)
        elif isinstance(transform, beam.Impulse):
            items = [b""]
        elif isinstance(transform, beam.Flatten):
            items = [item for each in inputs for item in each.items]
        elif isinstance(transform, beam.GroupByKey):
            items = _grouped(inputs.items)
        elif isinstance(transform, beam.ParDo):
            items = self._bundle(functools.partial(_processed, transform, inputs.items))
        else:
            return transform.expand(beam.pvalue.PBegin(self) if inputs is self else inputs)
        output = beam.PCollection(self, windowing=beam.Windowing(GlobalWindows()))
        hints = getattr(getattr(transform, "_type_hints", None), "output_types", None)
        output.items, output.element_type = items, hints[0][0] if hints else None
        return output


def _grouped(pairs):
    groups = collections.defaultdict(list)
    for key, value in pairs:
        groups[key].append(pickle.loads(pickle.dumps(value)))  # as a shuffle would
    return list(groups.items())


def _processed(transform, items):
    fn, (arguments, _) = transform.fn, transform.raw_side_inputs
    arguments = [a.pvalue.items if isinstance(a, beam.pvalue.AsList) else a for a in arguments]
    fn.start_bundle()
    for item in items:
        yield from fn.process(item, *arguments) or ()
    for each in fn.finish_bundle() or ():
        yield each.value if isinstance(each, WindowedValue) else each


@contextlib.contextmanager
def eagerly(bundle=lambda attempt: list(attempt())):
    """`f0` runs its jobs so, inside this block. Each step is one `bundle`, which is given a
    function that tries the step, and returns its outputs."""

    def run(engine, build, tasks, scratch, watch):
        build(_Pipeline(scratch, bundle))

    def unchecked(step, fn, *arguments):
        """Beam's own constructor reads the signature and the source of each of the fn's methods."""
        beam.PTransform.__init__(step)
        step.fn, step.raw_side_inputs = fn, (arguments, {})

    with (
        mock.patch.object(Engine, "run", run),
        mock.patch.object(beam.ParDo, "__init__", unchecked),
    ):
        yield
