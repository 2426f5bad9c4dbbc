"""Sampled alternatives: a million of them against the clock, and the estimators' bias."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from harness import Row, measure

TITLE = "Sampled alternatives"
FORMULA = "home ~ I(price / income) + size + sqrt((x - work_x)^2 + (y - work_y)^2) | 0"
DESIGNS = ["Uniform mixture", "Varying size", "Normal uniform"]

# Guevara and Ben-Akiva (2013). Tables 1, 2 and 4 give β1, β2, μ1 and μ2 from one data set.
PAPER = {
    ("No sampling", 1000): (1.009, 1.062, 2.055, 2.824),
    ("Full ln G", 5): (0.9906, 1.027, 2.111, 2.881),
    ("Unexpanded", 5): (2.570, 2.630, 0.2655, 1.130),
    ("True probabilities", 5): (0.9102, 0.9276, 2.211, 3.313),
    ("Re-sampling", 5): (0.9301, 0.9558, 1.976, 2.853),
    ("All or nothing", 5): (0.7440, 0.7565, 2.787, 4.328),
    ("Population shares", 5): (1.133, 1.158, 1.685, 2.714),
    ("Iterative", 5): (0.9444, 0.9630, 2.031, 3.210),
    ("Full ln G", 500): (1.005, 1.055, 2.065, 2.832),
    ("Unexpanded", 500): (0.7534, 0.7913, 2.730, 3.785),
    ("True probabilities", 500): (1.005, 1.056, 2.063, 2.831),
    ("Re-sampling", 500): (1.004, 1.055, 2.065, 2.834),
    ("All or nothing", 500): (1.005, 1.055, 2.066, 2.833),
    ("Population shares", 500): (1.007, 1.058, 2.059, 2.825),
    ("Iterative", 500): (1.005, 1.056, 2.063, 2.831),
}
PAPER_MILLION = {
    ("Unexpanded", 5): (2.947, 2.820, 0.1427, 1.073),
    ("True probabilities", 5): (0.9403, 0.9118, 1.877, 3.372),
    ("Unexpanded", 500): (1.887, 1.784, 0.1896, 1.645),
    ("True probabilities", 500): (1.014, 0.9629, 1.836, 3.054),
}
# Table 3: the bias and mean squared error of μ2 over 100 data sets, for each of DESIGNS.
PAPER_BIAS = {
    10: ((0.4878, 0.2624), (0.4502, 0.2317), (1.359, 1.989)),
    25: ((0.2760, 0.09404), (0.2623, 0.08881), (1.063, 1.223)),
    50: ((0.1512, 0.03729), (0.1465, 0.03799), (0.7938, 0.6914)),
    100: ((0.07260, 0.01733), (0.07413, 0.02034), (0.5505, 0.3516)),
    250: ((0.01492, 0.01156), (0.01941, 0.01369), (0.2968, 0.1228)),
    500: ((-0.006329, 0.01105), (0.0002020, 0.01305), (0.1473, 0.04756)),
}


def city(choosers, homes):
    """Ten districts with λ = 0.6. People come in 40 kinds, so that choices are cheap to draw."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 10, (homes, 2)), columns=["x", "y"])
    table["district"] = (table["x"] // 2 * 2 + table["y"] // 5).astype(int)
    table["price"], table["size"] = rng.uniform(1, 4, homes), rng.uniform(0, 2, homes)
    kinds = []
    for income, work_x, work_y in rng.uniform([1, 0, 0], [3, 10, 10], (40, 3)):
        distance = np.hypot(table["x"] - work_x, table["y"] - work_y)
        y = np.exp((table["size"] - table["price"] / income - 0.3 * distance).to_numpy() / 0.6)
        p = y * (np.bincount(table["district"], y) ** (0.6 - 1))[table["district"]]
        home = rng.choice(homes, choosers // 40, p=p / p.sum())
        kinds.append(
            pd.DataFrame({"home": home}).assign(income=income, work_x=work_x, work_y=work_y)
        )
    return pd.concat(kinds, ignore_index=True), table.assign(home=table.index)


def sampled_fit(choosers, homes, **protocol):
    import mlogitpy as ml

    people, table = city(choosers, homes)

    def fit():
        sample = ml.sample_alternatives(ml.cross(people, table, choice="home"), seed=0, **protocol)
        result = ml.mlogit(FORMULA, sample, nests="district", progress=False)
        assert result.converged and result.bse.notna().all()
        return result.llf

    return fit


def streamed_fit(choosers, homes):
    import mlogitpy as ml

    people, table = city(choosers, homes)
    return lambda: ml.mlogit(FORMULA, ml.cross(people, table, choice="home"), progress=False).llf


def jobs(scale):
    """Small samples are cheap, so they get more repetitions. The longest jobs come first."""
    import sampling_experiments as experiments

    def sizes(seed, repetitions):
        return [size for size, times in repetitions.items() if seed < times * scale]

    for seed in range(int(np.ceil(50 * scale))):
        yield experiments.tables_1_and_2, seed, sizes(seed, {5: 50, 500: 2}), seed < 2 * scale
        if some := sizes(seed, {5: 50, 500: 3}):
            yield experiments.table_4, seed, some
        if some := sizes(seed, {5: 16, 20: 16, 100: 2}):
            yield experiments.cross_nested, seed, some
        if some := sizes(seed, {10: 25, 25: 25, 50: 12, 100: 8, 250: 3, 500: 2}):
            yield from ((experiments.table_3, seed, some, design) for design in DESIGNS)


def monte_carlo(quick):
    """A row per fit and parameter. REPETITIONS=10 in the environment runs ten times as many."""
    import sampling_experiments as experiments

    work = list(jobs(float(os.environ.get("REPETITIONS", 1))))
    if quick:
        work = [(run, seed, sizes[:1], *rest) for run, seed, sizes, *rest in work if seed == 3]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        found = [row for rows in pool.map(experiments.estimates, work) for row in rows]
    names = ["experiment", "method", "size", "parameter", "true", "estimate", "error", "converged"]
    table = pd.DataFrame(found, columns=names)
    miss = table["estimate"] - table["true"]
    return table.assign(miss=miss, covered=miss.abs() < 1.959964 * table["error"])


def markdown(caption, header, lines):
    rule = "| :-- |" + " --: |" * (len(header) - 1)
    body = [f"| {' | '.join(map(str, cells))} |" for cells in (header, *lines)]
    return "\n".join([caption, "", body[0], rule, *body[1:]])


def runs(fits):
    count = fits.groupby("parameter").size().iloc[0]
    failed = (~fits["converged"]).sum() // fits["parameter"].nunique()
    return f"{count} ({failed} not converged)" if failed else count


def comparison(caption, results, names, paper=None):
    lines = []
    for (size, method), fits in results.sort_values("size", kind="stable").groupby(
        ["size", "method"], sort=False
    ):
        means = fits.groupby("parameter", sort=False)[["miss", "covered"]].mean()
        cells = [f"{miss:+.2f} ({covered:.0%})" for miss, covered in means.to_numpy()]
        if paper is not None:
            errors = np.subtract(paper[method, size], (1, 1, 2, 3))
            cells.append(", ".join(f"{error:+.2f}" for error in errors))
        lines.append([method, f"{size:,}", runs(fits), *cells])
    last = [] if paper is None else ["The paper's errors, from one data set"]
    return markdown(caption, ["Method", "Sampled", "Data sets", *names, *last], lines)


def table_3(results):
    lines = []
    for (design, size), fits in results[results["parameter"] == "iv:big"].groupby(
        ["method", "size"]
    ):
        bias, mse = PAPER_BIAS[size][DESIGNS.index(design)]
        miss = fits["miss"]
        ours = f"{miss.mean():+.2f} ± {fits['error'].mean() / np.sqrt(len(miss)):.2f}"
        errors = [f"{(miss**2).mean():.3f}", f"{mse:.3f}", f"{fits['covered'].mean():.0%}"]
        lines.append([design, size, runs(fits), ours, f"{bias:+.2f}", *errors])
    header = ["Attributes", "Sampled", "Data sets", "Bias", "Paper's", "MSE", "Paper's", "Coverage"]
    caption = (
        "**Table 3:** μ2 = 3 under true probabilities, with wider attributes. ± is the Monte Carlo "
        "standard error. The paper has 100 data sets."
    )
    return markdown(caption, header, lines)


def rows(quick):
    choosers, homes = (200, 20_000) if quick else (2000, 1_000_000)
    protocols = {
        "500 each, iterative": {"size": 500},
        "50 per nest and a second sample": {"size": 50, "strata": "district", "resample": True},
    }
    for name, protocol in protocols.items():
        run = measure(sampled_fit, repeats=2, choosers=choosers, homes=homes, **protocol)
        problem = f"Sample and fit 10 nests, {choosers:,} × {homes:,}, {name}"
        yield Row(problem, run, target="30 s and 1.5 GB", met=run.first < 30 and run.peak_mb < 1430)
    run = measure(streamed_fit, repeats=1, choosers=choosers, homes=homes // 200)
    yield Row(f"Logit streamed over a cross, {choosers:,} × {homes // 200:,}", run)

    results = dict(list(monte_carlo(quick).groupby("experiment")))
    names = ["β1 = 1", "β2 = 1", "μ1 = 2", "μ2 = 3"]
    yield comparison(
        "**Guevara and Ben-Akiva's Tables 1 and 2:** 2,000 choosers, a nest of 5 taken whole and "
        "a nest of 1,000 sampled. Cells give the mean bias and the coverage of 95% intervals, with "
        "μ = 1/λ. Rows with few data sets show mostly noise; `REPETITIONS=10` in the "
        "environment runs ten times as many.",
        results["tables_1_and_2"],
        names,
        PAPER,
    )
    yield table_3(results["table_3"])
    yield comparison("**Table 4:** a nest of 1,000,000.", results["table_4"], names, PAPER_MILLION)
    yield comparison(
        "**A cross-nested logit,** which the paper does not run: 1,005 alternatives in three "
        "nests, 255 of them shared. The sample is per stratum, with five strata by membership.",
        results["cross_nested"],
        [*names, "μ3 = 1.5"],
    )
