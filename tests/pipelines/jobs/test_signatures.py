"""Beam gets the same answers about a DoFn's methods, for far fewer inspections."""

from unittest import mock

import apache_beam as beam
from apache_beam.transforms import core, userstate

from f0beam.pipelines.jobs import signatures

SEEN = userstate.BagStateSpec("seen", beam.coders.VarIntCoder())


class Stateful(beam.DoFn):
    def process(self, element, seen=beam.DoFn.StateParam(SEEN)):  # noqa: B008
        yield element


def test_each_method_is_inspected_once(monkeypatch):
    plain = mock.Mock(wraps=core.get_function_args_defaults)
    monkeypatch.setattr(core, "get_function_args_defaults", plain)
    with signatures.remembered():
        assert userstate.get_dofn_specs(Stateful()) == ({SEEN}, set())
        first = plain.call_count
        assert userstate.get_dofn_specs(Stateful()) == ({SEEN}, set())
        assert plain.call_count == first > 0
        assert userstate.get_dofn_specs(beam.DoFn()) == (set(), set())
    assert core.get_function_args_defaults is plain
