"""The kinds of step, by the name under which a result stores them."""

from nanscale.models.preparation.base import Step
from nanscale.models.preparation.power import PowerStep

STEPS: dict[str, type[Step]] = {
    "power": PowerStep,
}
