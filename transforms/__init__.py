"""f0beam's CombineFns and PTransforms. No file format is known here."""

from f0beam.sketches.counting.distributed import DistributedCount
from f0beam.transforms.combiners import BucketingCombineFn, EstimationCombineFn, MinimumCombineFn
from f0beam.transforms.counting import BuildSketches, CountDistinct
from f0beam.transforms.distributed import CountDistributed
from f0beam.transforms.sets import CountModels, ExpandToDnf, FindMin
from f0beam.transforms.stored import CompareSketches, ExtractEstimates, MergeSketches

__all__ = [
    "BucketingCombineFn",
    "BuildSketches",
    "CompareSketches",
    "CountDistinct",
    "CountDistributed",
    "CountModels",
    "DistributedCount",
    "EstimationCombineFn",
    "ExpandToDnf",
    "ExtractEstimates",
    "FindMin",
    "MergeSketches",
    "MinimumCombineFn",
]
