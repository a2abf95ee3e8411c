"""Random projection, key points, the spherical map, and folds that each resemble the whole."""

from nanscale.preprocessing.density import key_points, spherical_map
from nanscale.preprocessing.dobscv import DOBSCV
from nanscale.preprocessing.projection import RandomProjection

__all__ = ["DOBSCV", "RandomProjection", "key_points", "spherical_map"]
