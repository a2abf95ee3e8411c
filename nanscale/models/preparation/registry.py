"""The kinds of step, by the name under which a result stores them."""

from nanscale.models.preparation.base import Step
from nanscale.models.preparation.blank import BlankStep
from nanscale.models.preparation.cyclic import CyclicStep
from nanscale.models.preparation.low_rank import LowRankStep
from nanscale.models.preparation.one_hot import OneHotStep
from nanscale.models.preparation.power import PowerStep
from nanscale.models.preparation.zero_spikes import ZeroSpikeStep

STEPS: dict[str, type[Step]] = {
    "blank": BlankStep,
    "cyclic": CyclicStep,
    "one_hot": OneHotStep,
    "zero_spikes": ZeroSpikeStep,
    "power": PowerStep,
    "low_rank": LowRankStep,
}
