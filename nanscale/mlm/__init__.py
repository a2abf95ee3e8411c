"""The minimal learning machine: supervised learning from distances to a few reference rows."""

from nanscale.mlm.estimators import MLMClassifier, MLMRegressor

__all__ = ["MLMClassifier", "MLMRegressor"]
