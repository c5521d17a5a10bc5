"""Changes to Beam that save time, and that last only while a job of ours runs."""

from f0beam.pipelines.jobs import signatures, state_sampler
from f0beam.pipelines.jobs.overlapping import SharedChanges

TUNED = SharedChanges(signatures.remembered, state_sampler.short_sleeps)
