"""The paper's Figures 1 and 2: the error of the plain and the control variates chf.

Usage: python chf_figures.py [FOLDER]

At 500 Laplace frequencies t, with p = 3 and H = 3,000, the absolute error of each approximation is drawn
against the sd of <t, X>. For Poisson-AR, a million blocks stand in for the true chf, as in the paper.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simsweep import control_variates_chf, empirical_chf

LAGS = np.abs(np.subtract.outer(range(3), range(3)))
AR1 = [{"phi": phi, "sigma": sigma} for sigma in (0.5, 1, 2) for phi in (-0.5, 0.5, 0.9)]
POISSON_AR = [  # the settings of Table 4
    {"beta": beta, "phi": phi, "sigma": persistent if phi == 0.9 else sigma}
    for beta, sigma, persistent in ((-0.613, 1.236, 0.622), (0.15, 0.619, 0.312), (0.373, 0.22, 0.111))
    for phi in (-0.5, 0.5, 0.9)
]


def ar1(rng, t, phi, sigma):
    """3,000 blocks, their exact mean and covariance, and the true chf."""
    covariance = sigma**2 / (1 - phi**2) * phi**LAGS
    truth = np.exp(-0.5 * ((t @ covariance) * t).sum(axis=1))
    return rng.multivariate_normal(np.zeros(3), covariance, 3000), np.zeros(3), covariance, truth


def poisson_ar(rng, t, beta, phi, sigma):
    latent = sigma**2 / (1 - phi**2) * phi**LAGS
    blocks = rng.poisson(np.exp(rng.multivariate_normal(np.full(3, beta), latent, 1_003_000)))
    distinct, counts = np.unique(blocks[3000:] @ [1, 1 << 20, 1 << 40], return_counts=True)
    distinct = distinct[:, None] >> np.array([0, 20, 40]) & (1 << 20) - 1
    truth = np.array([np.exp(1j * (distinct @ frequency)) @ counts for frequency in t]) / counts.sum()
    mean = np.exp(beta + latent[0, 0] / 2)
    return blocks[:3000], np.full(3, mean), mean**2 * np.expm1(latent) + mean * np.eye(3), truth


def draw(title, model, settings, path):
    rng = np.random.default_rng(1)
    t = np.sqrt(rng.exponential(size=(500, 1))) * rng.normal(size=(500, 3)) / np.pi
    figure = Figure((10, 9), layout="constrained")
    for axes, parameters in zip(figure.subplots(3, 3, sharey=True).flat, settings, strict=True):
        blocks, mean, covariance, truth = model(rng, t, **parameters)
        sd = np.sqrt(((t @ covariance) * t).sum(axis=1))
        plain, corrected = empirical_chf(blocks, t), control_variates_chf(blocks, t, mean, covariance)
        axes.loglog(sd, abs(plain - truth), "o", color="#D55E00", markersize=2.5, label="plain")
        axes.loglog(sd, abs(corrected - truth), "+", color="#0072B2", markersize=4, label="control variates")
        axes.set_title(", ".join(f"{name} = {value}" for name, value in parameters.items()), fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2, markerscale=2)
    figure.suptitle(title, x=0.02, ha="left")
    figure.supxlabel("standard deviation of <t, X>")
    figure.supylabel("absolute error of the chf")
    figure.savefig(path, dpi=130)
    print(path)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(parents=True, exist_ok=True)
    draw("Figure 1: Gaussian AR(1)", ar1, AR1, folder / "figure1_ar1.png")
    draw("Figure 2: Poisson-AR(1)", poisson_ar, POISSON_AR, folder / "figure2_poisson_ar.png")
