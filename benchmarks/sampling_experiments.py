"""Guevara and Ben-Akiva's Monte Carlo experiments, and one like them for a cross-nested logit.

Each experiment takes a seed and some sample sizes, and yields (method, size, fit). The choices
are simulated from the models' formulas, without the package.
"""

import warnings

import numpy as np
import pandas as pd

import mlogitpy as ml

N, FORMULA = 2000, "choice ~ x1 + x2 | 0"
TRUTH = pd.Series({"x1": 1.0, "x2": 1.0, "iv:small": 1 / 2, "iv:big": 1 / 3})
CROSSED_TRUTH = pd.Series({"x1": 1.0, "x2": 1.0, "iv:a": 1 / 2, "iv:b": 1 / 3, "iv:c": 2 / 3})


def fitted(data, truth=TRUTH, **options):
    options = {"nests": "nest", "start": truth, "threads": 1, "progress": False, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ml.MlogitWarning)  # Some methods are meant to be biased.
        return ml.mlogit(FORMULA, data, **options)


def attributes(design, rng):
    """x1 and x2 for 1,005 alternatives. Table 3 gives each half of the choosers its own laws."""
    shape, uniform = (N // 2, 1005), rng.uniform
    if design == "uniform":
        halves = [uniform(-1, 1, shape) for _ in range(4)]
    elif design == "Normal uniform":
        halves = [rng.normal(0, 1, shape), rng.normal(1, 2, shape)]
        halves += [uniform(1, 3, shape), uniform(0, 4, shape)]
    else:
        halves = [uniform(*ends, shape) for ends in ((-1, 1), (0, 2), (-1.5, 1.5), (-3, 1))]
    return np.vstack(halves[:2]), np.vstack(halves[2:])


def choose(p, rng):
    return (p.cumsum(axis=1) < rng.uniform(size=(len(p), 1)) * p.sum(axis=1)[:, None]).sum(axis=1)


def expected_count(own, stratum, drawn, size):
    """The paper's equation 20."""
    return own + (drawn - 1) / (size - 1) * (stratum - own) + drawn / size * (1 - stratum)


class TwoNests:
    """Nests of 5 and 1,000 alternatives. Samples hold all of the first and some of the second."""

    def __init__(self, design, rng):
        self.rng, (self.x1, self.x2) = rng, attributes(design, rng)
        utility = self.x1 + self.x2
        small, big = np.exp(2 * utility[:, :5]), np.exp(3 * utility[:, 5:])
        pairs = ((small, 1 / 2), (big, 1 / 3))
        self.p = np.hstack([y * y.sum(axis=1, keepdims=True) ** (iv - 1) for y, iv in pairs])
        self.p /= self.p.sum(axis=1, keepdims=True)
        self.chosen = choose(self.p, rng)

    def rows(self, drawn, with_choice=True):
        """`drawn` of the large nest per chooser, with the true expansion factors in column w."""
        drawn = np.broadcast_to(drawn, N)
        kept = np.zeros((N, 1005), dtype=bool)
        kept[:, :5] = True
        for n, (size, chosen) in enumerate(zip(drawn, self.chosen)):
            some = 5 + self.rng.choice(1000, size, replace=False)
            if with_choice and chosen >= 5 and chosen not in some:
                some[0] = chosen
            kept[n, some] = True
        chid, alt = np.nonzero(kept)
        count = expected_count(self.p[kept], self.p[:, 5:].sum(axis=1)[chid], drawn[chid], 1000)
        columns = {"x1": self.x1[kept], "x2": self.x2[kept], "w": np.where(alt < 5, 1, 1 / count)}
        return long_data(chid, alt, alt == self.chosen[chid], **columns)


def long_data(chid, alt, choice, **columns):
    nest = pd.Categorical.from_codes((alt >= 5).astype(np.int8), ["small", "big"])
    return pd.DataFrame({"chid": chid, "alt": alt, "nest": nest, "choice": choice, **columns})


def wrapped(rows, second=None, big=1000):
    return ml.SampledData(rows, strata="nest", sizes={"small": 5, "big": big}, second=second)


def tables_1_and_2(seed, sizes, full):
    """`full` adds the two methods that use all 1,005 alternatives."""
    world = TwoNests("uniform", np.random.default_rng([1, seed]))
    everything = world.rows(1000) if full else None
    if full:
        yield "No sampling", 1000, fitted(everything)
    for size in sizes:
        rows = world.rows(size)
        sample = wrapped(rows, world.rows(size, with_choice=False).drop(columns="w"))
        if full:
            yield "Full ln G", size, fitted(wrapped(rows, everything))
        for method, expansion in {
            "Unexpanded": "none",
            "True probabilities": "w",
            "Re-sampling": "resample",
            "All or nothing": "all_or_nothing",
            "Population shares": "shares",
            "Iterative": "iterative",
        }.items():
            yield method, size, fitted(sample, expansion=expansion)


def table_3(seed, sizes, design):
    rng = np.random.default_rng([3, seed, len(design)])
    world = TwoNests(design, rng)
    for size in sizes:
        varied = rng.integers(size // 2, 2 * size + 1, N) if design == "Varying size" else size
        yield design, size, fitted(wrapped(world.rows(varied)), expansion="w")


def table_4(seed, sizes):
    """A nest of a million, whose attributes differ by chooser, without drawing two billion.

    Its sum is drawn from the normal law that a million terms have, and the chosen member's
    attributes from the uniform law tilted by its utility. Both are exact as the nest grows.
    """
    rng, big = np.random.default_rng([4, seed]), 1_000_000
    mean, square = (np.sinh(3) / 3) ** 2, (np.sinh(6) / 6) ** 2
    total = big * mean + np.sqrt(big * (square - mean**2)) * rng.normal(size=(N, 1))
    few = rng.uniform(-1, 1, (N, 5, 2))
    small = np.exp(2 * few.sum(axis=2))
    odds = np.hstack([small / np.sqrt(small.sum(axis=1, keepdims=True)), total ** (1 / 3)])
    chosen, share = choose(odds, rng), odds[:, 5:] / odds.sum(axis=1, keepdims=True)
    favoured = np.log(np.exp(-3) + rng.uniform(size=(N, 2)) * 2 * np.sinh(3)) / 3
    for size in sizes:
        x = np.concatenate([few, rng.uniform(-1, 1, (N, size, 2))], axis=1)
        x[chosen == 5, 5] = favoured[chosen == 5]
        count = expected_count(np.exp(3 * x.sum(axis=2)) / total * share, share, size, big)
        chid, alt = np.divmod(np.arange(count.size), 5 + size)
        columns = {"x1": x[..., 0].ravel(), "x2": x[..., 1].ravel()}
        factors = np.where(alt < 5, 1, 1 / count.ravel())
        sample = wrapped(long_data(chid, alt, alt == chosen[chid], w=factors, **columns), big=big)
        # From the true values, this biased objective slides toward λ = 0.
        yield "Unexpanded", size, fitted(sample, expansion="none", start=None)
        yield "True probabilities", size, fitted(sample, expansion="w")


def cross_nested(seed, sizes):
    """Five groups: 5 in nest a, 5 in a and b, 500 in b, 250 in b and c, and 245 in c."""
    rng = np.random.default_rng([5, seed])
    group = np.repeat(np.arange(5), [5, 5, 500, 250, 245])
    alpha = np.array([[1, 0, 0], [0.5, 0.5, 0], [0, 1, 0], [0, 0.4, 0.6], [0, 0, 1]])[group]
    x1, x2 = attributes("uniform", rng)
    p = np.zeros((N, 1005))
    for share, iv in zip(alpha.T, CROSSED_TRUTH.iloc[2:]):
        y = share[share > 0] ** (1 / iv) * np.exp((x1 + x2)[:, share > 0] / iv)
        p[:, share > 0] += y * y.sum(axis=1, keepdims=True) ** (iv - 1)
    chid, alt = np.divmod(np.arange(p.size), 1005)
    data = pd.DataFrame({"chid": chid, "alt": alt, "choice": alt == choose(p, rng)[chid]})
    data = data.assign(x1=x1.ravel(), x2=x2.ravel(), group=group[alt])
    nests = {name: np.flatnonzero(share).tolist() for name, share in zip("abc", alpha.T)}
    split = {
        j: {name: share for name, share in zip("abc", alpha[j]) if share}
        for j in np.flatnonzero(alpha.max(axis=1) < 1).tolist()
    }
    for size in sizes:
        protocol = {"choice": "choice", "strata": "group", "resample": True, "seed": seed}
        sample = ml.sample_alternatives(data, size, **protocol)
        methods = {"Unexpanded": "none", "Re-sampling": "resample", "Iterative": "iterative"}
        for method, expansion in methods.items():
            options = {"nests": nests, "alloc": split, "expansion": expansion}
            yield method, size, fitted(sample, CROSSED_TRUTH, **options)


def estimates(job):
    """Run one repetition: a row per fit and parameter, with scales as μ = 1 / λ."""
    experiment, *arguments = job
    rows = []
    for method, size, fit in experiment(*arguments):
        truth = CROSSED_TRUTH if experiment is cross_nested else TRUTH
        for name, true in truth.items():
            value, error = fit.params[name], fit.bse[name]
            if name.startswith("iv:"):
                value, error, true = 1 / value, error / value**2, 1 / true
            rows.append(
                (experiment.__name__, method, size, name, true, value, error, fit.converged)
            )
    return rows
