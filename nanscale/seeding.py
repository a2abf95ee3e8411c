"""Ways to choose the first centres. Pass one as `init=` to change its settings."""

from nanscale.methods.seeding.dob_scv_folds import DOBSCVFolds
from nanscale.methods.seeding.key_points import KeyPoints
from nanscale.methods.seeding.kmeans_parallel import KMeansParallel
from nanscale.methods.seeding.kmeans_plus_plus import KMeansPlusPlus
from nanscale.methods.seeding.maximin import Maximin
from nanscale.methods.seeding.random_rows import Random
from nanscale.methods.seeding.sk_means_parallel import SKMeansParallel
from nanscale.methods.seeding.srpk_means_parallel import SRPKMeansParallel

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
