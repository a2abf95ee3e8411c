"""The mixture as a model family."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.models.family import Components, Labelling, NamedArrays, StoredComponents
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.conditional import expected_numbers
from nanscale.models.mixture.em import (
    COVARIANCE_TYPES,
    CovarianceType,
    MixtureFit,
    Prior,
    finish_em,
)
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.mixture.parameters import Background, MixtureParameters
from nanscale.models.schema import Schema

if TYPE_CHECKING:
    from nanscale.models.search_space import Candidate, SearchSpace


@dataclass(frozen=True)
class GaussianMixture(Components):
    """Each component is a Gaussian of the numbers times a distribution for each category."""

    parameters: MixtureParameters
    covariance_type: CovarianceType
    prior: Prior

    method = "mixture"
    typical_are = "means of a mixture's components"

    @classmethod
    def of(cls, fit: MixtureFit, fitter: MixtureFitter) -> Self:
        """Return the components of a fit that the `fitter` has made."""
        return cls(fit.parameters, fit.covariance_type, fitter.prior)

    @classmethod
    def propose(cls, space: "SearchSpace", rivals: Sequence["Candidate"]) -> Iterable["Candidate"]:
        from nanscale.models.mixture.candidates import propose_mixtures

        return propose_mixtures(space, rivals)

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def weights(self) -> np.ndarray:
        return self.parameters.weights

    def score(self, block: Block, labels: np.ndarray | None = None) -> Labelling:
        """Score the rows. Given `labels` take the place of the likeliest components."""
        scores = self.parameters.score(block, labels)
        outlier_scores = self.parameters.outlier_scores(block, scores)
        has_label = scores.labels >= 0
        return Labelling(
            scores.labels,
            np.where(has_label, -scores.log_densities, 0),
            np.where(has_label, scores.confidence, np.nan).astype(np.float32),
            np.minimum(outlier_scores, np.finfo(np.float32).max).astype(np.float32),
        )

    def labels(self, block: Block) -> np.ndarray:
        return self.parameters.labels(block)

    def probabilities(self, block: Block) -> np.ndarray:
        return self.parameters.probabilities(block)

    def typical_rows(self) -> np.ndarray:
        return self.parameters.modes()

    def expected_values(self, block: Block, schema: Schema) -> tuple[np.ndarray, np.ndarray]:
        shares, numbers = self._probabilities_or_weights(block), block.values[:, schema.numbers]
        parameters = self.parameters
        return expected_numbers(parameters, numbers, shares), shares @ parameters.level_shares

    def select(self, chosen: np.ndarray) -> Self:
        return replace(self, parameters=self.parameters.select(chosen))

    def refine(
        self, rows_per_weight: float, max_passes: int, min_gain: float
    ) -> Program[tuple[Self, int]]:
        prior = replace(self.prior, rows_per_weight=rows_per_weight)
        parameters, n_passes = yield from finish_em(
            self.parameters, self.covariance_type, prior, max_passes, min_gain
        )
        return replace(self, parameters=parameters), n_passes

    def fitter_for(self, rows: Block, rng: np.random.Generator) -> MixtureFitter:
        """Return a fitter of new rows that keeps this mixture's prior."""
        marginals = Marginals.of(rows, self.parameters.schema)
        return replace(MixtureFitter.of(rows, marginals, len(self), rng), prior=self.prior)

    def moved_to(self, rows: Block, rng: np.random.Generator) -> Self:
        """Restart from the clusters' new rows, if these have moved too far for EM to follow."""
        fitter, old = self.fitter_for(rows, rng), self.parameters
        if np.isnan(rows.values[:, old.schema.numbers]).all(axis=0).any():
            return self
        start = replace(
            fitter.around(old.means, old.labels(fitter.rows)), background=old.background
        )
        # One step shows whether the rows have moved at all, and a whole fit whether EM follows.
        for max_iter in (1, thresholds.SEARCH_EM_MAX_ITER):
            restarted, kept = (
                fitter.fit(each, self.covariance_type, max_iter) for each in (start, old)
            )
            gain = restarted.expectations.log_likelihood - kept.expectations.log_likelihood
            if gain <= thresholds.RESTART_MIN_GAIN * kept.expectations.n_rows:
                return self
        return replace(self, parameters=restarted.parameters)

    def stored(self) -> tuple[dict[str, Any], NamedArrays]:
        parameters, background = self.parameters, self.parameters.background
        settings = {
            "covariance": self.covariance_type.name,
            "outlier_share": background.weight,
            "pooled_rows": self.prior.pooled_rows,
            "level_rows": self.prior.level_rows,
        }
        matrix = ("component", "number", "other_number")[: parameters.covariances.ndim]
        return settings, {
            "mixture_shares": ("component", parameters.weights),
            "mixture_means": (("component", "number"), parameters.means),
            "mixture_covariances": (matrix, np.array(parameters.covariances)),
            "mixture_level_shares": (("component", "level"), parameters.level_shares),
            "background_widths": ("number", background.widths),
            "background_level_shares": ("level", background.level_shares),
            "least_variances": ("number", self.prior.min_variances),
        }

    @classmethod
    def from_stored(cls, stored: StoredComponents) -> Self:
        schema, settings, weights = stored.schema, stored.settings, stored.array("mixture_shares")
        covariance_type = COVARIANCE_TYPES[settings["covariance"]]
        k, n_numbers, n_levels = len(weights), len(schema.numbers), schema.first_levels[-1]
        matrix = [n_numbers] * (1 if covariance_type.is_diagonal else 2)
        parameters = MixtureParameters(
            schema,
            weights,
            stored.array("mixture_means", k, n_numbers),
            stored.array("mixture_covariances", k, *matrix),
            stored.array("mixture_level_shares", k, n_levels),
            Background(
                settings["outlier_share"],
                stored.array("background_widths", n_numbers),
                stored.array("background_level_shares", n_levels),
            ),
        )
        floor = stored.array("least_variances", n_numbers)
        prior = Prior(floor, settings["pooled_rows"], settings["level_rows"])
        return cls(parameters, covariance_type, prior)
