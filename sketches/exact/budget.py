"""Work is counted in steps, not seconds, so that every machine gives up at the same point."""

STEPS = 1_500_000  # a step is one box or literal looked at: about a fifth of a microsecond
MOST_DEPTH = 200
MOST_CORNERED = 1 << 17  # boxes that share a corner


class OverBudget(Exception):
    """The exact answer is not cheap."""


class Budget:
    def __init__(self, steps: int = STEPS) -> None:
        self._left = steps

    def spend(self, steps: int) -> None:
        self._left -= steps
        if self._left < 0:
            raise OverBudget
