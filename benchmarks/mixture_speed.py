"""An EM iteration of `Mixture` with gaps, beside one of `GaussianMixture` without."""

import warnings
from functools import partial

from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

import nanscale as ns
from benchmarks.tables import machine, publish, seconds, speed_row

FEW, MANY = 1, 21  # Iterations. The difference of their times leaves the start out.


def main():
    made = ns.datasets.blobs(1_000_000, 16, 8, center_norm=3, random_state=0)
    complete = made.data.to_numpy()
    with_gaps = ns.datasets.add_gaps(complete, 0.1, random_state=1)

    def ours(covariance, n_iter):
        model = ns.Mixture(8, covariance=covariance, max_iter=n_iter, tol=0, random_state=0)
        assert model.fit(with_gaps).n_iter_ == n_iter

    def theirs(covariance, n_iter):
        options = {"max_iter": n_iter, "tol": 0, "init_params": "random_from_data"}
        model = GaussianMixture(8, covariance_type=covariance[:4], random_state=0, **options)
        assert model.fit(complete).n_iter_ == n_iter

    table = []
    for covariance in ("diagonal", "full"):
        fits = (theirs, ours)
        took = seconds({(f, n): partial(f, covariance, n) for f in fits for n in (FEW, MANY)})
        each = [(took[fit, MANY] - took[fit, FEW]) / (MANY - FEW) for fit in fits]
        table.append(speed_row(f"An iteration, {covariance}", "`GaussianMixture`", *each))
    publish("mixture speed", table, f"{machine()}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    main()
