"""GPBoost's side of gpboost.R: a Vecchia fit with 20 neighbours, and its predictions.

    python3 gpboost_fit.py FOLDER [NU [LIKELIHOOD]]

The folder holds train.csv and test.csv, whose columns are two coordinates, the response and the
covariates. It gets seconds.csv, with the processor time of the fit and of the predictions on one
thread, and predicted.csv. For presences, `LIKELIHOOD` is bernoulli_logit and the link is predicted.
"""

import sys
import time
from pathlib import Path

import gpboost
import numpy


def main(folder: Path, nu: float | None, likelihood: str = "gaussian") -> None:
    def read(name: str):
        rows = numpy.loadtxt(folder / name, delimiter=",")
        # GPBoost misreads a view whose numbers are not side by side.
        covariates = rows[:, 3:].copy() if rows.shape[1] > 3 else None
        return rows[:, :2].copy(), rows[:, 2].copy(), covariates

    (sites, response, covariates), (targets, _, at_targets) = read("train.csv"), read("test.csv")
    start = time.process_time()
    model = gpboost.GPModel(
        gp_coords=sites,
        cov_function="matern_estimate_shape" if nu is None else "matern",
        cov_fct_shape=1.5 if nu is None else nu,
        likelihood=likelihood,
        gp_approx="vecchia",
        num_neighbors=20,
        num_parallel_threads=1,
    )
    model.fit(y=response, X=covariates)
    fitted = time.process_time()
    found = model.predict(
        gp_coords_pred=targets,
        X_pred=at_targets,
        predict_var=True,
        predict_response=likelihood == "gaussian",
    )
    seconds = [fitted - start, time.process_time() - fitted]
    numpy.savetxt(folder / "seconds.csv", seconds)
    numpy.savetxt(folder / "predicted.csv", numpy.c_[found["mu"], found["var"]], delimiter=",")


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]) if len(sys.argv) > 2 else None, *sys.argv[3:])
