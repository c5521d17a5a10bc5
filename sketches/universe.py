"""The names under which pickles of the first release find a universe."""

from f0beam.sketches.sets.universe import Bits, Field, Reals
from f0beam.sketches.sets.universe import restore as _restore

__all__ = ["Bits", "Field", "Reals", "_restore"]
