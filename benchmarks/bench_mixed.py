"""The mixed logit: speed against xlogit and R, memory and compiling."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import HERE, Row, measure, measure_r

TITLE = "Mixed logit"
ATTRIBUTES = ["pf", "cl", "loc", "wk", "tod", "seas"]
FORMULA = f"choice ~ {' + '.join(ATTRIBUTES)} | 0"
NORMALS = dict.fromkeys(ATTRIBUTES, "n")
#: The maximum of each integral, how close a default fit must come, and in how many seconds.
STUDIES = {"Electricity": (-3878.88, 0.5, 1), "Camera": (-4582.17, 1.5, 10)}
LADDER = [("adaptive", 128), ("adaptive", 512), ("adaptive", 2_048)]
LADDER += [("sobol", 1_024), ("sobol", 4_096), ("sobol", 16_384)]


def electricity_data(people=None):
    """The wide table, read without mlogitpy so that a peer's interpreter can do it too."""
    wide = pd.read_csv(HERE.parent / "datasets" / "Electricity.csv.gz")
    return wide[wide["id"].isin(wide["id"].unique()[:people])]


def panel(people, choices, alternatives, means, factor, seed=0):
    """Long data in which tastes are normal, with these means and this Cholesky factor."""
    rng, size = np.random.default_rng(seed), len(means)
    x = rng.normal(size=(people, choices, alternatives, size))
    tastes = means + rng.normal(size=(people, size)) @ factor.T
    utility = np.einsum("ptjk,pk->ptj", x, tastes) + rng.gumbel(size=x.shape[:3])
    data = pd.DataFrame(x.reshape(-1, size), columns=[f"x{k}" for k in range(size)])
    data["chid"], data["alt"] = np.divmod(np.arange(len(data)), alternatives)
    data["panel_id"] = data["chid"] // choices
    return data.assign(choice=(utility == utility.max(axis=2, keepdims=True)).ravel())


def electricity(draws, people, **options):
    import mlogitpy as ml

    wide = electricity_data(people)

    def run():
        reshaping = dict(varying=ATTRIBUTES, sep="", id_var="id")
        fit = ml.mlogit(FORMULA, wide, rpar=NORMALS, R=draws, **reshaping, **options)
        assert fit.converged and fit.bse.notna().all()
        return fit.llf

    return run


def electricity_xlogit(draws, people):
    from xlogit import MixedLogit

    wide = electricity_data(people)
    columns = [wide[[f"{name}{alt}" for alt in range(1, 5)]].to_numpy() for name in ATTRIBUTES]
    x, alts = np.stack(columns, axis=2).reshape(-1, 6), np.tile(np.arange(1, 5), len(wide))

    def run():
        model = MixedLogit()
        model.fit(
            X=x.astype(float),
            y=alts == np.repeat(wide["choice"].to_numpy(), 4),
            varnames=ATTRIBUTES,
            alts=alts,
            ids=np.repeat(np.arange(len(wide)), 4),
            panels=np.repeat(wide["id"].to_numpy(), 4),
            randvars=NORMALS,
            n_draws=draws,
            verbose=0,
        )
        return model.loglikelihood

    return run


def electricity_r(draws, people):
    prepare = """wide$chid <- seq_len(nrow(wide))
    long <- dfidx(wide, idx = list(c("chid", "id")), choice = "choice", varying = 3:26, sep = "")"""
    rpar = ", ".join(f'{name} = "n"' for name in ATTRIBUTES)
    fit = f"mlogit({FORMULA}, long, rpar = c({rpar}), R = {draws}, halton = NA, panel = TRUE)"
    return measure_r(prepare, fit, wide=electricity_data(people))


def evaluations(draws, people):
    """One thread's time for a pass over the data, in nanoseconds per row and draw."""
    from internals import model_of, prepared_blocks, theta_of

    import mlogitpy as ml

    reshaping = dict(varying=ATTRIBUTES, sep="", id_var="id")
    wide = electricity_data(people)
    fit = ml.mlogit(FORMULA, wide, rpar=NORMALS, R=draws, draws="halton", **reshaping)
    model = model_of(fit)
    prepared = prepared_blocks(fit)

    def one_pass(order):
        theta = theta_of(fit) * (1 + 1e-9 * order)  # Else a Hessian's scores would be reused.
        start = time.perf_counter()
        for block in prepared:
            model.evaluate(theta, block, order)
        return (time.perf_counter() - start) * 1e9 / (4 * len(wide) * draws)

    return lambda: {"ns": [min(one_pass(order) for _ in range(20)) for order in range(3)]}


def study(name, people=None, **options):
    """A fit with its standard errors, and the log of the true integral at its estimates."""
    import warnings

    import mlogitpy as ml

    if name == "Camera":
        raw = ml.datasets.load(name)
        raw, names = raw[raw["id"].isin(raw["id"].unique()[:people])], list(raw.columns[4:])
        data = ml.mlogit_data(raw, "choice", alt_var="option", chid_var="task", id_var="id")
    else:
        names, wide = ATTRIBUTES, electricity_data(people)
        data = ml.mlogit_data(wide, "choice", varying=names, sep="", id_var="id")
    model = dict(rpar=dict.fromkeys(names, "n"), correlation=name == "Camera", progress=False)
    formula = f"choice ~ {' + '.join(names)} | 0"
    warnings.filterwarnings("ignore", "The .* draws are too few")

    def run():
        start = time.perf_counter()
        fit = ml.mlogit(formula, data, **model, **options)
        seconds = time.perf_counter() - start
        if not options:
            return {"llf": fit.llf}
        fine = ml.mlogit(formula, data, start=fit.params, maxiter=0, R=8_192, **model)
        return {"llf": fit.llf, "integral": fine.llf, "seconds": seconds}

    return run


def adaptive_rows(quick):
    """The default fits against their targets, then the time that each accuracy takes."""
    people = 60 if quick else None
    lines = [
        "Time against accuracy. The shortfall is how far the true log-likelihood at the estimates "
        "lies below its maximum.\n",
        "| Data | Draws | Seconds | Reported log-likelihood | Shortfall |",
        "| :-- | :-- | --: | --: | --: |",
    ]
    for name, (maximum, within, seconds) in STUDIES.items():
        if quick and name == "Camera":
            continue
        run = measure(study, repeats=3, name=name, people=people)
        met = None if quick else run.seconds < seconds and abs(run.llf - maximum) < within
        target = f"{seconds} s, within {within} of the maximum"
        yield Row(f"{name}, adaptive draws by default", run, target=target, met=met)
        for draws, count in LADDER[:: 3 if quick else 1]:
            run = measure(study, repeats=2, name=name, people=people, draws=draws, R=count)
            shortfall = math.nan if quick else max(maximum - run.figures["integral"], 0)
            lines.append(
                f"| {name} | {count:,} {draws} | {run.figures['seconds']:.1f} | {run.llf:.1f} "
                f"| {shortfall:.1f} |"
            )
    yield "\n".join(lines)


def correlated(people, draws, threads=None):
    import mlogitpy as ml

    means = np.linspace(-1, 1, 10)
    factor = np.linalg.cholesky(0.25 * (0.7 * np.eye(10) + 0.3))
    data, names = panel(people, 10, 4, means, factor), [f"x{k}" for k in range(10)]
    truth = np.append(means, factor[np.tril_indices(10)])

    def run():
        tastes = dict(rpar=dict.fromkeys(names, "n"), correlation=True)
        tastes |= dict(draws="sobol", R=draws) if draws else {}
        fit = ml.mlogit(f"choice ~ {' + '.join(names)} | 0", data, threads=threads, **tastes)
        assert fit.converged
        errors = (fit.params - truth) / fit.bse
        return {"llf": fit.llf, "error": math.sqrt((errors**2).mean())}

    return run


def first_fit(install):
    """A small fit with the defaults, from the copy of the package in `install`."""
    import contextlib
    import io
    import sys

    sys.path.insert(0, install)
    import mlogitpy as ml

    assert ml.__file__.startswith(install)
    data = panel(100, 5, 3, np.ones(2), np.eye(2))

    def run():
        with contextlib.redirect_stderr(io.StringIO()) as said:
            fit = ml.mlogit("choice ~ x0 + x1 | 0", data, rpar={"x0": "n"})
        return {"llf": fit.llf, "announced": "compiling" in said.getvalue()}

    return run


def compiling_rows():
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "install", "mlogitpy")
        shutil.copytree(HERE.parent / "mlogitpy", package, ignore=lambda *_: ["__pycache__"])
        # A file in the cache folder's place stops even a user whom permissions do not bind.
        (package / "compiled" / "__pycache__").touch()
        home = str(Path(folder, "home"))
        env = {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
        first, second = (
            measure(first_fit, repeats=1, env=env, install=str(package.parent)) for _ in range(2)
        )
    met = first.seconds <= 15 and first.figures["announced"]
    yield Row("First mixed fit after installing", first, target="15 s, announced", met=met)
    yield Row(
        "The same in the next process, from a read-only install",
        second,
        target="no compiling",
        met=not second.figures["announced"],
    )


def rows(quick):
    size = dict(draws=200, people=60) if quick else dict(draws=600, people=None)
    name = f"Electricity, 6 normals, {size['draws']} Halton draws"
    measure(electricity, repeats=1, draws=32, people=None, halton=True)  # Compiles, if need be.
    ours = measure(electricity, repeats=7, halton=True, **size)
    yield Row(name, ours, measure(electricity_xlogit, "xlogit", repeats=1, **size), times=15)
    yield Row(name, ours, electricity_r(**size), times=100)
    alone = measure(electricity, repeats=7, halton=True, threads=1, **size)
    yield Row(f"{name}, one thread", alone)

    large = dict(people=500, draws=200) if quick else dict(people=10_000, draws=2_000)
    title = f"{large['people']:,} people × 10 × 4, 10 correlated, {large['draws']:,} draws"
    measure(correlated, repeats=1, people=500, draws=32)
    both, one = (measure(correlated, repeats=1, threads=n, **large) for n in (None, 1))
    note = f"the 65 estimates miss the truth by {both.figures['error']:.2f} standard errors (RMS)."
    yield Row(title, both, target="1 GB", met=both.peak_mb < 1000, note=note)
    yield Row(f"{title}, one thread", one, target="the same bits", met=one.llf == both.llf)
    adaptive = measure(correlated, repeats=1, people=large["people"], draws=None)
    title = f"{large['people']:,} people × 10 × 4, 10 correlated, adaptive draws"
    yield Row(title, adaptive, target="1 GB", met=adaptive.peak_mb < 1000)
    yield from adaptive_rows(quick)
    yield from compiling_rows()

    value, gradient, hessian = measure(evaluations, repeats=1, **size).figures["ns"]
    yield (
        f"On Electricity one thread spends {value:.2f} ns per row and draw on the log-likelihood, "
        f"{gradient:.2f} with the scores and {hessian:.2f} with the Hessian too. {os.cpu_count()} "
        f"cores are {alone.seconds / ours.seconds:.2f} times as fast as one on that fit, and "
        f"{one.seconds / both.seconds:.2f} times on the large one."
    )
