"""Simulated twins of the problems in section 6 of Mai, Frejinger, Fosgerau and Bastin (2017).

Choices are drawn from probabilities worked out here, without mlogitpy's engine.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mlogitpy as ml

ATTRIBUTES = [f"x{k}" for k in range(1, 7)]
FORMULA = f"count ~ {' + '.join(ATTRIBUTES)} | 0"


class Problem(NamedTuple):
    formula: str
    data: pd.DataFrame
    options: dict[str, Any]
    truth: pd.Series
    n_arcs: int

    def fit(self, **changes: Any) -> ml.Result:
        return ml.mlogit(self.formula, self.data, grouped=True, **self.options | changes)


def _names(prefix: str, size: int) -> np.ndarray:
    return np.array([f"{prefix}{m}" for m in range(size)], dtype=object)


def _arcs(parent: Any, child: np.ndarray, alpha: Any, estimate: Any = False) -> pd.DataFrame:
    columns = {"parent": parent, "child": child.astype(object), "alpha": alpha}
    return pd.DataFrame(columns | {"estimate": estimate})


def _problem(x: np.ndarray, counts: np.ndarray, arcs: list[pd.DataFrame], truth: dict) -> Problem:
    data = pd.DataFrame(x, columns=ATTRIBUTES).assign(chid=0, alt=np.arange(len(x)), count=counts)
    table = pd.concat(arcs, ignore_index=True)
    for parent, child, alpha, _ in table[table["estimate"]].itertuples(index=False):
        truth[f"arc:{parent}:{child}"] = alpha
    table.loc[table["estimate"], "alpha"] = 0.5
    return Problem(FORMULA, data, {"nests": ml.Network(table)}, pd.Series(truth), len(table))


def _memberships(
    rng: np.random.RandomState, alternatives: int, nests: int, per_alternative: float
) -> tuple[np.ndarray, np.ndarray]:
    """The parents and children of the arcs into alternatives, in evenly spaced nests."""
    most = int(np.ceil(per_alternative))
    parent = (rng.randint(nests, size=(alternatives, 1)) + np.arange(most) * nests // most) % nests
    kept = np.ones(parent.shape, dtype=bool)
    kept[: round(alternatives * (most - per_alternative)), -1] = False
    return parent[kept], np.nonzero(kept)[0]


def cross_nested(
    alternatives: int = 500_000,
    observations: int = 2_000_000,
    nests: int = 200,
    per_alternative: float = 3,
    estimated: int = 0,
) -> Problem:
    """CNL-2 at the defaults. The `estimated` arcs are those that the most choosers take."""
    rng = np.random.RandomState(0)
    x = rng.uniform(0, 5, (alternatives, 6))
    beta, iv = -rng.uniform(1, 2, 6), rng.uniform(0.5, 1, nests)
    parent, child = _memberships(rng, alternatives, nests, per_alternative)
    alpha = rng.uniform(0.01, 1, len(child))
    term = alpha * np.exp((x @ beta)[child] / iv[parent])
    flow = term * (np.bincount(parent, term) ** (iv - 1))[parent]
    p = np.bincount(child, flow)
    busiest = pd.Series(flow).groupby(child).idxmax().to_numpy()[np.argsort(-p)[:estimated]]
    names, estimate = _names("n", nests), np.isin(np.arange(len(child)), busiest)
    arcs = [_arcs("root", names, 1.0), _arcs(names[parent], child, alpha, estimate)]
    truth = dict(zip(ATTRIBUTES, beta)) | dict(zip("iv:" + names, iv))
    return _problem(x, rng.multinomial(observations, p / p.sum()), arcs, truth)


def three_levels(alternatives: int, observations: int) -> Problem:
    """N-MEV: 5 nests above 50, with all the arcs between them estimated but one.

    One situation identifies only the flow into each lower nest, so these arcs and the upper
    scales lie on a ridge. The paper estimates them too.
    """
    rng = np.random.RandomState(0)
    x, beta = rng.uniform(0, 5, (alternatives, 6)), -rng.uniform(1, 2, 6)
    upper_iv, iv = rng.uniform(0.8, 1, 5), rng.uniform(0.5, 0.8, 50)
    parent, child = _memberships(rng, alternatives, 50, 5.66)
    alpha, between = rng.uniform(0.01, 1, len(child)), rng.uniform(0.01, 1, (5, 50))
    term = alpha * np.exp((x @ beta)[child] / iv[parent])
    sums = np.bincount(parent, term)
    inner = between * sums ** (iv / upper_iv[:, None])
    reach = inner.sum(axis=1) ** (upper_iv - 1) @ inner / sums
    p = np.bincount(child, term * reach[parent])
    upper, lower = _names("u", 5), _names("n", 50)
    arcs = [
        _arcs("root", upper, 1.0),
        _arcs(np.repeat(upper, 50), np.tile(lower, 5), between.ravel(), np.arange(250) > 0),
        _arcs(lower[parent], child, alpha),
    ]
    scales = dict(zip("iv:" + np.append(upper, lower), np.append(upper_iv, iv)))
    truth = dict(zip(ATTRIBUTES, beta)) | scales
    return _problem(x, rng.multinomial(observations, p / p.sum()), arcs, truth)


def retail(sets: int = 3_565, observations: int = 134_320) -> Problem:
    """374 products with a price and 111 traits, each of which is a constant and a nest."""
    rng = np.random.RandomState(0)
    traits = np.zeros((374, 111), dtype=bool)
    for row, size in zip(traits, np.resize([3, 4, 5, 6, 7], 374)):
        row[rng.choice(111, size, replace=False)] = True
    beta, iv = rng.normal(0, 0.3, 111), rng.uniform(0.4, 0.9, 111)
    sizes = rng.randint(43, 163, sets)
    chid = np.repeat(np.arange(sets), sizes)
    alt = np.concatenate([np.sort(rng.choice(374, size, replace=False)) for size in sizes])
    price = rng.uniform(1, 4, 374)[alt] * rng.uniform(0.6, 1.4, len(alt))
    worth = np.exp((traits @ beta)[alt] - price) / traits.sum(axis=1)[alt]
    row, nest = np.nonzero(traits[alt])
    term, cell = worth[row] ** (1 / iv[nest]), chid[row] * 111 + nest
    p = np.bincount(row, term * np.bincount(cell, term)[cell] ** (iv[nest] - 1))
    buyers = 1 + rng.multinomial(observations - sets, np.full(sets, 1 / sets))
    by_set = zip(buyers, np.split(p, np.cumsum(sizes)[:-1]))
    count = np.concatenate([rng.multinomial(n, q / q.sum()) for n, q in by_set])
    names = _names("t", 111)
    data = pd.DataFrame(traits[alt].astype(np.int8), columns=names)
    data = data.copy().assign(chid=chid, alt=alt, price=price, count=count)
    nests = {name: np.flatnonzero(column).tolist() for name, column in zip(names, traits.T)}
    truth = pd.Series({"price": -1.0} | dict(zip(names, beta)) | dict(zip("iv:" + names, iv)))
    formula, options = (
        f"count ~ price + {' + '.join(names)} | 0",
        {"nests": nests, "alloc": "equal"},
    )
    return Problem(formula, data, options, truth, int(traits.sum()) + 111)
