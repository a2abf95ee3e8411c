"""The model families. A new one is a subclass of `Components`, and a line here."""

from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.models.centers.components import ScoredCenters
from nanscale.models.family import Components
from nanscale.models.mixture.components import GaussianMixture

# By the value of `--method`. `auto` asks each family in this order, so the simplest comes first.
FAMILIES: dict[str, type[Components]] = {
    **dict.fromkeys(PROTOTYPES, ScoredCenters),
    "mixture": GaussianMixture,
}
