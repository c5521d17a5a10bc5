"""How much each round of `--follow` is given, against a model of what rounds take."""

import itertools

import pytest

from f0beam.pipelines.calls.pace import Pace


def rounds(pace, overhead, rates, showings, count=12, crowded=False):
    """The seconds of each, under a backlog."""
    taken = []
    for _, rate, showing in zip(
        range(count), itertools.cycle(rates), itertools.cycle(showings), strict=False
    ):
        seconds = overhead + pace.bytes / rate
        pace.counted(pace.bytes, seconds, showing, crowded)
        taken.append(seconds + showing)
    return taken


@pytest.mark.parametrize("rate", [2e6, 50e6, 300e6])
@pytest.mark.parametrize("showing", [0, 0.7])
def test_a_round_fits_the_refresh(rate, showing):
    pace = Pace(2.0, embedded=True)
    assert all(1.2 < seconds < 1.8 for seconds in rounds(pace, 0.3, [rate], [showing])[5:])
    pace.counted(100, 0.3, showing)
    assert 1.2 < pace.pause + 0.3 + showing < 1.8


def test_a_quick_round_or_a_slow_answer_makes_no_late_round():
    assert max(rounds(Pace(2.0, embedded=True), 0.2, [50e6, 150e6], [0])) < 2
    taken = rounds(Pace(2.0, embedded=True), 0.2, [100e6], [0.1, 0.1, 0.1, 1.5, 0.1, 0.1])
    assert max(taken[4:9]) < 2


def test_a_few_lucky_rounds_make_no_late_one():
    rates = [50e6, 110e6, 110e6, 110e6]
    assert max(rounds(Pace(2.0, embedded=True), 0.3, rates, [0])) < 2


def test_rounds_that_show_much_have_room_for_the_machine_to_stall():
    taken = rounds(Pace(2.0, embedded=True), 0.3, [130e6], [0.3, 0.5, 0.4])
    assert 1.5 * max(taken[5:]) < 2


@pytest.mark.parametrize(("embedded", "overhead", "showing"), [(True, 0.3, 3.0), (False, 3.3, 0)])
def test_rounds_that_cannot_fit_are_mostly_spent_on_rows(embedded, overhead, showing):
    pace = Pace(2.0, embedded)
    rounds(pace, overhead, [20e6], [showing], 20)
    assert pace.bytes / 20e6 > overhead + showing


@pytest.mark.parametrize(("showing", "longest"), [(0.3, 1.3), (0.85, 1.5)])
def test_rounds_leave_room_for_a_store_that_is_written_beside_them(showing, longest):
    pace = Pace(2.0, embedded=True)
    assert rounds(pace, 0.3, [50e6], [showing], 30, crowded=True)[-1] < longest
    assert pace.bytes / 50e6 > 0.25
