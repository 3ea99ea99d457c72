"""Candidate causes of the biases in the paper's Table 4, and the comparison with the published figures.

Run table4_causes.yaml and table4_noise.yaml first, and then this file. It reads published_poisson_ar.csv.
The estimators change parts of a built-in model that are not public, so they suit this version only.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import simsweep
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS

FAMILY = MODELS["poisson_ar"].family
PARAMETERS = ["beta", "phi", "sigma"]
PUBLISHED_REPLICATIONS = 500
PATTERNS = 6


def _fit(data, rng, method="ecf_sim", **changes):
    return METHODS[method].bind(replace(FAMILY, **changes), METHODS[method].options())(data, rng)


def fixed_start(data, rng):
    """The search starts at the same values for all data."""
    return _fit(data, rng, start=lambda x: [0.0, 0.0, 0.5])


def mle_start(data, rng):
    """The search starts at the exact MLE, the best start that data can give."""
    start = list(_fit(data, rng, "mle").estimate.values())
    return _fit(data, rng, start=lambda x: start)


def fresh_noise(data, rng):
    """The blocks are drawn afresh at each value of the parameters."""

    def simulator(noise):
        return lambda theta: FAMILY.simulator(rng.standard_normal(noise.shape))(theta)

    return _fit(data, rng, simulator=simulator)


def cold_blocks(data, rng):
    """A block's first latent value has the innovations' variance, and not the stationary one."""

    def simulator(noise):
        def simulate(theta):
            cold = noise.copy()
            cold[0, 0] *= np.sqrt(1 - theta[1] ** 2)
            return FAMILY.simulator(cold)(theta)

        return simulate

    return _fit(data, rng, simulator=simulator)


def shared_noise(data, kind, draw):
    """Every replication and setting uses the same base noise, as a seed set in the objective gives."""
    return _fit(data, np.random.default_rng(draw), f"ecf_{kind}")


def errors(store):
    """Estimate less truth, as (estimator, replication, scenario × parameter), and the study's results."""
    results = simsweep.open(store).sel(parameter=PARAMETERS)
    differences = (results["estimate"] - results["truth"]).transpose("estimator", "replication", ...)
    return differences.values.reshape(*differences.shape[:2], -1), results


def published(results, estimator):
    """The published biases and their Monte Carlo errors, in the order of `errors`."""
    import pandas as pd

    table = pd.read_csv(Path(__file__).with_name("published_poisson_ar.csv"))
    table = table[table["estimator"] == estimator].set_index([*PARAMETERS, "parameter"])
    settings = zip(*(results[name].values for name in PARAMETERS), strict=True)
    rows = table.loc[[(*setting, name) for setting in settings for name in PARAMETERS]]
    sd = np.sqrt(rows["rmse"] ** 2 - rows["bias"] ** 2)
    return rows["bias"].to_numpy(), sd.to_numpy() / np.sqrt(PUBLISHED_REPLICATIONS)


def gap(ours, theirs):
    """The published bias less ours, and the Monte Carlo error of that."""
    bias, error = theirs
    return bias - np.nanmean(ours, axis=0), np.hypot(error, np.nanstd(ours, axis=0) / np.sqrt(len(ours)))


def show(name, z):
    print(f"  {name:<34}{(np.abs(z) > 3).sum():3} of {z.size} differ; rms z {np.sqrt(np.mean(z**2)):5.2f}")


def explained(z, draws):
    """The share of Σ z² that lies in the main patterns by which draws of base noise move the biases."""
    patterns = np.linalg.svd(draws, full_matrices=False)[2][:PATTERNS]
    return np.sum((patterns @ z) ** 2) / np.sum(z**2), z - patterns.T @ (patterns @ z)


def main():
    causes, results = errors("results/table4-causes.zarr")
    causes = dict(zip(results["estimator"].values, causes, strict=True))
    theirs = {kind: published(results, kind) for kind in ("sim", "cv")}
    print("Published bias less ours, in Monte Carlo errors z:")
    for name, ours in causes.items():
        show(name, np.divide(*gap(ours, theirs["cv" if name == "cv" else "sim"])))

    shared, results = errors("results/table4-noise.zarr")
    rng = np.random.default_rng(0)
    for kind in ("sim", "cv"):
        difference, error = gap(causes[kind], theirs[kind])
        draws = np.nanmean(shared[[f"kind={kind}" in name for name in results["estimator"].values]], axis=1)
        z, draws = difference / error, (draws - draws.mean(axis=0)) / error
        print(f"\nOne draw of base noise for the whole table, {kind}:")
        low, high = np.quantile(np.sqrt((draws**2).mean(axis=1) + 1), [0.05, 0.95])
        print(f"  nine draws in ten would give an rms z of {low:.1f} to {high:.1f}")
        show("with that among the errors", z / np.sqrt(1 + draws.var(axis=0, ddof=1)))
        share, left = explained(z, draws)
        # Turning signs at random keeps the size of each setting's gaps, and breaks their common pattern.
        signs = np.repeat(rng.choice([-1, 1], (2000, z.size // 3)), 3, axis=1)
        chance = np.array([explained(z * turned, draws)[0] for turned in signs])
        print(
            f"  its {PATTERNS} main patterns hold {share:.0%} of the sum of z², against {chance.mean():.0%}"
            f" by chance (p = {np.mean(chance >= share):.3f})"
        )
        show("without those patterns", left)


if __name__ == "__main__":
    main()
