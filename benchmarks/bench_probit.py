"""The multinomial probit against R mlogit at equal draws, and the latent class logit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from harness import HERE, Row, measure, measure_r

TITLE = "Probit and latent classes"
FISHING = "mode ~ price | income | catch"
MODES = ["beach", "boat", "pier"]
EXACT = -479.5502  # The maximum with exact normal integrals.
ATTRIBUTES = ["pf", "cl", "loc", "wk", "tod", "seas"]


def read(name):
    return pd.read_csv(HERE.parent / "datasets" / f"{name}.csv.gz")


def fishing(draws):
    import mlogitpy as ml

    wide = read("Fishing")

    def run():
        model = dict(probit=True, R=draws, alt_subset=MODES)
        fit = ml.mlogit(FISHING, wide, varying=["price", "catch"], **model)
        assert fit.converged and fit.bse.notna().all()
        return fit.llf

    return run


def fishing_r(draws):
    prepare = 'long <- dfidx(wide, varying = 2:9, choice = "mode")'
    subset = ", ".join(f'"{mode}"' for mode in MODES)
    fit = f"mlogit({FISHING}, long, probit = TRUE, R = {draws}, alt.subset = c({subset}))"
    return measure_r(prepare, fit, wide=read("Fishing"))


def simulated(situations, alternatives):
    """A probit whose errors follow an autoregression over the alternatives."""
    import mlogitpy as ml

    rng, places = np.random.default_rng(0), np.arange(alternatives)
    factor = np.linalg.cholesky(0.5 ** np.abs(places - places[:, None]))
    x = rng.normal(size=(situations, alternatives, 3))
    utility = x @ [1.0, -0.5, 0.3] + rng.normal(size=x.shape[:2]) @ factor.T
    data = pd.DataFrame(x.reshape(-1, 3), columns=["x0", "x1", "x2"])
    data["chid"], data["alt"] = np.divmod(np.arange(len(data)), alternatives)
    data["choice"] = (utility == utility.max(axis=1, keepdims=True)).ravel()

    def run():
        fit = ml.mlogit("choice ~ x0 + x1 + x2", data, probit=True)
        assert fit.converged and fit.bse.notna().all()
        return fit.llf

    return run


def electricity(classes):
    import mlogitpy as ml

    wide, formula = read("Electricity"), f"choice ~ {' + '.join(ATTRIBUTES)} | 0"

    def run():
        fit = ml.mlogit(formula, wide, varying=ATTRIBUTES, sep="", id_var="id", classes=classes)
        assert fit.converged and fit.bse.notna().all()
        return fit.llf

    return run


def rows(quick):
    measure(fishing, repeats=1, draws=40)  # Compiles, if need be.
    for draws in [40] if quick else [40, 1000]:
        ours, peer = measure(fishing, repeats=7, draws=draws), fishing_r(draws)
        note = peer and (
            f"log-likelihood {ours.llf:.2f} on Sobol draws, and {peer.llf:.2f} on R's "
            f"pseudo-random ones. The exact maximum is {EXACT:.2f}."
        )
        name = f"Probit on Fishing, 3 alternatives, {draws:,} draws"
        assert abs(ours.llf - EXACT) < 20 / draws, "Our own simulation error is too large."
        # Over its seeds, R's log-likelihood has a standard deviation of about 5 / sqrt(draws).
        yield Row(name, ours, peer, times=50, tolerance=3 * 5 / draws**0.5, note=note or "")
    situations, alternatives = (1_000, 4) if quick else (10_000, 8)
    yield Row(
        f"Probit, {situations:,} situations × {alternatives} alternatives, 1,000 draws",
        measure(simulated, repeats=2, situations=situations, alternatives=alternatives),
    )
    classes = 2 if quick else 4
    yield Row(f"Electricity, {classes} classes, 10 starts", measure(electricity, classes=classes))
