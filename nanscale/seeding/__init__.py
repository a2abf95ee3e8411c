"""Ways to choose the first centres. Pass one as `init=` to change its settings."""

from nanscale.seeding.folds import DOBSCVFolds
from nanscale.seeding.key_points import KeyPoints
from nanscale.seeding.one_by_one import KMeansPlusPlus, Maximin, Random
from nanscale.seeding.parallel import KMeansParallel
from nanscale.seeding.subsets import SKMeansParallel, SRPKMeansParallel

__all__ = [
    "DOBSCVFolds",
    "KMeansParallel",
    "KMeansPlusPlus",
    "KeyPoints",
    "Maximin",
    "Random",
    "SKMeansParallel",
    "SRPKMeansParallel",
]
