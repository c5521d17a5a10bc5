"""f0beam's CombineFns and PTransforms. No file format is known here."""

from f0beam.sketches.counting.distributed import DistributedCount
from f0beam.transforms.combiners import BucketingCombineFn, EstimationCombineFn, MinimumCombineFn
from f0beam.transforms.comparing import CompareSketches
from f0beam.transforms.counting import BuildSketches, CountDistinct
from f0beam.transforms.distributed import CountDistributed
from f0beam.transforms.funnels import Funnel
from f0beam.transforms.models import CountEachFormula, CountModels
from f0beam.transforms.series import Cumulative, FillWindows, Retention
from f0beam.transforms.sets import ExpandToDnf, FindMin
from f0beam.transforms.stored import ExtractEstimates, MergeSketches
from f0beam.transforms.subtotals import Subtotals
from f0beam.transforms.top import TopKeys

__all__ = [
    "BucketingCombineFn",
    "BuildSketches",
    "CompareSketches",
    "CountDistinct",
    "CountDistributed",
    "CountEachFormula",
    "CountModels",
    "Cumulative",
    "DistributedCount",
    "EstimationCombineFn",
    "ExpandToDnf",
    "ExtractEstimates",
    "FillWindows",
    "FindMin",
    "Funnel",
    "MergeSketches",
    "MinimumCombineFn",
    "Retention",
    "Subtotals",
    "TopKeys",
]
