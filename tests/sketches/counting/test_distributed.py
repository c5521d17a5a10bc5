import random

import pytest
from truth import SKETCHES, filled, random_terms

from f0beam.sketches import Bits, Bucketing, Dnf
from f0beam.sketches.counting.distributed import Protocol
from f0beam.sketches.parameters import Parameters


def run(method, parameters, terms, sites, short):
    protocol = Protocol(method.name, parameters, sites, short)

    def sketch(own):
        p = protocol.algorithm.parameters
        return filled(
            method(p.epsilon, p.delta, p.seed, universe=p.universe, profile=p.profile), [Dnf(own)]
        )

    answer = protocol.coordinate(
        [protocol.message(sketch(terms[site::sites])) for site in range(sites)]
    )
    return answer, sketch(terms).estimate()


@pytest.mark.parametrize("method", SKETCHES)
def test_the_coordinator_finds_what_one_site_would(method):
    answer, whole = run(
        method,
        Parameters(0.8, 0.2, 0, Bits(30)),
        random_terms(random.Random(0), 30, 40, 8),
        4,
        False,
    )
    assert answer.estimate == whole


@pytest.mark.parametrize("profile", ["tight", "paper"])
@pytest.mark.parametrize(("n", "width"), [(30, 8), (30, 27), (12, 12), (200, 150)])
def test_the_short_message_loses_nothing(n, width, profile):
    parameters = Parameters(0.8, 0.9 if profile == "paper" else 0.01, 0, Bits(n), profile)
    answer, whole = run(
        Bucketing, parameters, random_terms(random.Random(0), n, 60, width), 5, True
    )
    assert answer.estimate.value == whole.value


def test_the_short_message_does_not_grow_with_n():
    def sent(n, short):
        terms = random_terms(random.Random(0), n, 32, n // 2)
        return run(Bucketing, Parameters(0.5, 0.2, 0, Bits(n)), terms, 4, short)[0].bytes_sent

    assert sent(2000, True) < 1.2 * sent(100, True)
    assert sent(2000, False) > 10 * sent(100, False)
