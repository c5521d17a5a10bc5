"""The mathematics of f0beam: sketches, the sets they take, and what they answer. No Beam here."""

from f0beam.sketches.algebra import Comparison, compare
from f0beam.sketches.bucketing import Bucketing
from f0beam.sketches.counting.counters import (
    ModelCount,
    approx_mc,
    approx_mc2,
    approx_model_count_est,
    approx_model_count_min,
    flajolet_martin,
)
from f0beam.sketches.counting.models import count_models
from f0beam.sketches.distinct import count_distinct
from f0beam.sketches.errors import (
    CorruptSketch,
    F0Error,
    F0Warning,
    IncompatibleSketches,
    OutOfMemory,
    Timeout,
    TooCostly,
)
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.estimation import Estimation
from f0beam.sketches.funnels import FunnelStep, funnel
from f0beam.sketches.minimum import Minimum
from f0beam.sketches.sampling.sampler import Sampling
from f0beam.sketches.sets.affine import AffineSpace
from f0beam.sketches.sets.boxes import Box, Boxes, Progression, Range
from f0beam.sketches.sets.cnf import Cnf
from f0beam.sketches.sets.dnf import Dnf
from f0beam.sketches.sets.universe import GENOME, IPV4, IPV6, Bits, Field, Reals
from f0beam.sketches.sketch import Sketch, from_bytes, merge_bytes
from f0beam.sketches.union import count_union

__all__ = [
    "GENOME", "IPV4", "IPV6", "AffineSpace", "Bits", "Box", "Boxes", "Bucketing", "Cnf",
    "Comparison", "CorruptSketch", "Dnf", "Estimate", "Estimation", "F0Error", "F0Warning", "Field",
    "FunnelStep", "IncompatibleSketches", "Minimum", "ModelCount", "OutOfMemory", "Progression",
    "Range", "Reals", "Sampling", "Sketch", "Timeout", "TooCostly", "approx_mc", "approx_mc2",
    "approx_model_count_est", "approx_model_count_min", "compare", "count_distinct", "count_models",
    "count_union", "flajolet_martin", "from_bytes", "funnel", "merge_bytes",
]  # fmt: skip
