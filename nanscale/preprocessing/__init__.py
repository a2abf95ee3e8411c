"""Random projection, and folds that each resemble the whole."""

from nanscale.preprocessing.dobscv import DOBSCV
from nanscale.preprocessing.projection import RandomProjection

__all__ = ["DOBSCV", "RandomProjection"]
