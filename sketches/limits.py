"""What f0beam refuses, so that no input exhausts memory or time unannounced."""

from f0beam.sketches.errors import TooCostly

MAX_VARIABLES = 10_000_000
MAX_FIELDS = 4096
MAX_DEPTH = 8192  # bits of a hash value: about log2(universe / union) + log2(threshold)
MAX_VALUES = 1 << 24  # hash values or registers in one sketch
MAX_SKETCH_BYTES = 1 << 29
MAX_NESTING = 32
MAX_SECONDS = 600.0  # predicted time of one batch of sets


def check_time(seconds: float, budget: float, what: str, advice: str) -> None:
    """Refuse work whose predicted time is over the budget."""
    if seconds > budget:
        raise TooCostly(f"{what} would take about {_duration(seconds)}: {advice}")


def _duration(seconds: float) -> str:
    for unit, size in (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.2g} {unit}"
    return f"{seconds:.0f} seconds"
