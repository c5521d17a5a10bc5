"""The samplers of a call's bundles sleep briefly, and Beam is left as it was."""

from apache_beam.runners.worker import statesampler
from apache_beam.utils.counters import CounterFactory

from f0beam.pipelines import count
from f0beam.pipelines.jobs import state_sampler


def period():
    return statesampler.StateSampler("stage", CounterFactory()).sampling_period_ms


def test_the_bundles_of_a_call_get_the_short_period(f0, monkeypatch):
    periods, start = [], statesampler.StateSampler.start

    def noting(sampler):
        periods.append(sampler.sampling_period_ms)
        start(sampler)

    monkeypatch.setattr(statesampler.StateSampler, "start", noting)
    assert f0.count(f0.file("a.csv", "user\na\nb\n"), "--column", "user") == 2
    assert count("a.csv", column="user")["estimate"].to_pylist() == [2]
    assert set(periods) == {10}
    assert period() == statesampler.DEFAULT_SAMPLING_PERIOD_MS


def test_another_constructor_is_left_alone(monkeypatch):
    monkeypatch.setattr(statesampler.StateSampler.__init__, "__defaults__", (50,))
    with state_sampler.short_sleeps():
        assert period() == 50
