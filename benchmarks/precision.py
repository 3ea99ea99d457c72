"""What a target precision saves on the Poisson-AR study, and whether stopping biases it."""

import numpy as np

import simsweep
from benchmarks.measuring import STUDIES, show


def main() -> None:
    spec = STUDIES / "poisson_precision.yaml"
    stopped = simsweep.run(spec, progress=False)
    counts, early = stopped["planned"].values, simsweep.summarize(stopped, "bias,rmse")
    show("replications by scenario", " ".join(map(str, counts[:, 0])))
    # The same store, filled up to the count that the hardest scenario needed.
    full = simsweep.summarize(simsweep.run(spec, replications=int(counts.max()), progress=False), "bias,rmse")
    show("worst Monte Carlo error", f"{early['mcse'].max():.4f} stopped, {full['mcse'].max():.4f} fixed")
    fixed = counts.max() * counts.size
    show("fits", f"{counts.sum():,} against {fixed:,}: {1 - counts.sum() / fixed:.0%} saved")
    # The fixed run contains the stopped one, so their difference has the variance mcse² (1 - share).
    share = early["replications"] / full["replications"]
    z = ((early["value"] - full["value"]) / (full["mcse"] * np.sqrt(1 / share - 1))).values[
        (share < 1).values
    ]
    figure = f"mean {z.mean():.2f}, sd {z.std():.2f}, largest {np.abs(z).max():.1f} of {z.size}"
    show("stopped - fixed, in its standard errors", figure)
