"""The allocation α of each arc: fixed, estimated, or a function of covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mlogitpy import limits
from mlogitpy.data.labels import as_text
from mlogitpy.errors import SpecificationError, listing, nearest
from mlogitpy.formula.schema import Schema
from mlogitpy.model.kernels.mev.graph import Graph, is_excluded
from mlogitpy.model.kernels.mev.network import Network
from mlogitpy.model.parameters import Constraint, Parameter

# A share of 0 is taken as this, which keeps its logarithm and its derivative finite.
_LEAST_SHARE = 1e-30
_EXAMPLE = "{'train': {'existing': 0.4, 'public': 0.6}}"


class Allocation:
    """Fixed allocations, and the base of those that move with parameters.

    In the methods, `values` holds this allocation's own parameters, and `z` its covariates
    (situations x terms) or None.

    Attributes
    ----------
    graph
        The graph, whose `alpha` holds the fixed allocations and the starts of the others.
    inside
        Whether α stands inside the power, (α y)^(1/λ), or outside it, α y^(1/λ).
    moving
        The arcs whose α depends on parameters, in rising order.
    """

    def __init__(self, graph: Graph, inside: bool) -> None:
        self.graph, self.inside = graph, inside
        self.moving = np.zeros(0, dtype=np.int64)
        self.parameters: list[Parameter] = []
        self.constraints: list[Constraint] = []

    def logs(self, values: np.ndarray, z: np.ndarray | None) -> np.ndarray:
        """ln α of the moving arcs: one row, or with `z` one per situation. NaN if infeasible."""
        return np.zeros((1, 0))

    def chain(self, values: np.ndarray, z: np.ndarray | None, slopes: np.ndarray) -> np.ndarray:
        """Turn rows of derivatives by `logs` into rows of derivatives by the parameters."""
        return slopes

    def drawn(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Random starting values, given some that may be infeasible."""
        return values


class FreeArcs(Allocation):
    """A Network's estimated α, each a positive parameter of its own."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, inside=False)
        self.moving = np.flatnonzero(graph.estimate)
        self.parameters = [
            Parameter(
                f"arc:{graph.arc_name(arc)}",
                float(graph.alpha[arc]),
                log=True,
                null=None,
                role="allocation",
            )
            for arc in self.moving
        ]

    def logs(self, values: np.ndarray, z: np.ndarray | None) -> np.ndarray:
        return np.log(np.where(values > 0, values, np.nan))[None]

    def chain(self, values: np.ndarray, z: np.ndarray | None, slopes: np.ndarray) -> np.ndarray:
        return np.asarray(slopes / values)


class FreeShares(Allocation):
    """Shares that are parameters. A child's other arcs divide the rest in fixed proportions."""

    def __init__(self, graph: Graph, prefix: str) -> None:
        super().__init__(graph, inside=True)
        free = _all_but_remainder(graph)
        self.moving = np.flatnonzero(np.isin(graph.child, graph.child[free]))
        self._free = free[self.moving]
        self._starts, self._group = _runs(graph.child[self.moving])
        rest = np.where(self._free, 0.0, graph.alpha[self.moving])
        self._part_of_rest = rest / np.bincount(self._group, rest)[self._group]
        remedy = "A share of 0 or 1 means that the alternative belongs in fewer nests."
        share = Parameter("", lower=0.0, upper=1.0, null=None, role="allocation", remedy=remedy)
        by_child: dict[int, list[str]] = {}
        for arc in np.flatnonzero(free):
            name = f"{prefix}:{graph.arc_name(arc)}"
            self.parameters.append(replace(share, name=name, start=float(graph.alpha[arc])))
            by_child.setdefault(graph.child[arc], []).append(name)
        several = [names for names in by_child.values() if len(names) > 1]
        self.constraints = [Constraint(dict.fromkeys(names, 1.0), 1.0) for names in several]

    def _shares(self, values: np.ndarray) -> np.ndarray:
        left = 1 - np.bincount(self._group[self._free], values)
        shares = left[self._group] * self._part_of_rest
        shares[self._free] = values
        return np.where(shares > -1e-9, np.maximum(shares, _LEAST_SHARE), np.nan)

    def logs(self, values: np.ndarray, z: np.ndarray | None) -> np.ndarray:
        return np.asarray(np.log(self._shares(values))[None])

    def chain(self, values: np.ndarray, z: np.ndarray | None, slopes: np.ndarray) -> np.ndarray:
        by_share = slopes / self._shares(values)
        by_rest = np.add.reduceat(by_share * self._part_of_rest, self._starts, axis=1)
        return np.asarray(by_share[:, self._free] - by_rest[:, self._group[self._free]])

    def drawn(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        sizes = rng.gamma(2.0, size=len(self.moving))
        return np.asarray((sizes / np.bincount(self._group, sizes)[self._group])[self._free])


class LogitShares(Allocation):
    """Each shared alternative's shares are a logit over its nests, the last as the reference."""

    def __init__(self, graph: Graph, terms: tuple[str, ...]) -> None:
        super().__init__(graph, inside=True)
        if not terms:
            raise SpecificationError("The formula in alloc has no terms. Use alloc='equal'.")
        self.moving = np.flatnonzero(graph.estimate)
        self._free = _all_but_remainder(graph)[self.moving]
        self._starts, self._group = _runs(graph.child[self.moving])
        self.parameters = [
            Parameter(f"alloc:{graph.arc_name(arc)}:{term}", null=None, role="allocation")
            for arc in self.moving[self._free]
            for term in terms
        ]

    def logs(self, values: np.ndarray, z: np.ndarray | None) -> np.ndarray:
        assert z is not None
        index = np.zeros((len(z), len(self.moving)))
        index[:, self._free] = z @ values.reshape(-1, z.shape[1]).T
        return index - np.logaddexp.reduceat(index, self._starts, axis=1)[:, self._group]

    def chain(self, values: np.ndarray, z: np.ndarray | None, slopes: np.ndarray) -> np.ndarray:
        assert z is not None
        totals = np.add.reduceat(slopes, self._starts, axis=1)[:, self._group]
        by_index = (slopes - np.exp(self.logs(values, z)) * totals)[:, self._free]
        return np.asarray((by_index[:, :, None] * z[:, None, :]).reshape(len(z), -1))


def is_formula(alloc: Any) -> bool:
    return isinstance(alloc, str) and alloc.lstrip().startswith("~")


def read_allocation(nests: Any, alloc: Any, graph: Graph, schema: Schema) -> Allocation:
    """The allocations that the arguments `nests` and `alloc` describe."""
    if isinstance(nests, Network):
        if alloc is not None:
            raise SpecificationError(
                "alloc does not go with a Network. Use its columns alpha and estimate, and "
                "normalize=True for shares that sum to 1."
            )
        return _of_network(graph, nests._normalize)
    if alloc is None:
        return Allocation(graph, inside=True)
    if isinstance(alloc, Mapping):
        return Allocation(_with_given_shares(graph, alloc, schema), inside=True)
    if not is_formula(alloc) and not (isinstance(alloc, str) and alloc in ("free", "equal")):
        raise SpecificationError(
            f"alloc must be 'free', 'equal', a formula such as '~ income', or shares such as "
            f"{_EXAMPLE}, not {alloc!r}."
        )
    shared = np.diff(graph.first_arc)[graph.child] > 1
    if not shared.any():
        raise SpecificationError(
            "alloc divides alternatives among nests, but none is in more than one nest. Let the "
            "nests overlap, or leave alloc out."
        )
    graph = _normalized(graph)
    if alloc == "equal":
        return Allocation(graph, inside=True)
    graph = _within_limit(replace(graph, estimate=shared))
    if alloc == "free":
        return FreeShares(graph, "alloc")
    return LogitShares(graph, schema.names["alloc"])


def _of_network(graph: Graph, normalize: bool) -> Allocation:
    graph = _within_limit(_normalized(graph) if normalize else graph)
    if not graph.estimate.any():
        return Allocation(graph, inside=normalize)
    if not normalize:
        return FreeArcs(graph)
    alone = np.flatnonzero(graph.estimate & (np.diff(graph.first_arc)[graph.child] == 1))
    if len(alone):
        raise SpecificationError(
            f"{listing(f'arc:{graph.arc_name(arc)}' for arc in alone)} cannot be estimated: with "
            "normalize=True the only arc into a node has the share 1. Set its estimate to False."
        )
    return FreeShares(graph, "arc")


def _within_limit(graph: Graph) -> Graph:
    if graph.estimate.sum() > 2 * limits.PARAMETERS:
        raise SpecificationError(
            f"Estimating {graph.estimate.sum():,} allocations is past the limit of "
            f"{limits.PARAMETERS:,} parameters. Fix most of them."
        )
    return graph


def _normalized(graph: Graph) -> Graph:
    return replace(graph, alpha=graph.alpha / np.bincount(graph.child, graph.alpha)[graph.child])


def _all_but_remainder(graph: Graph) -> np.ndarray:
    """The arcs to estimate, less the last into each child that has no fixed arc."""
    free = graph.estimate.copy()
    n_fixed = np.bincount(graph.child, ~free)
    free[graph.first_arc[1:][graph.child[free & (n_fixed[graph.child] == 0)]] - 1] = False
    return free


def _runs(child: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For arcs sorted by child: where each child's arcs start, and the number of each arc's run."""
    return np.unique(child, return_index=True, return_inverse=True)[1:]


def _with_given_shares(graph: Graph, alloc: Mapping[Any, Any], schema: Schema) -> Graph:
    alpha, labels = graph.alpha.copy(), list(alloc)
    labels = [label for label, skip in zip(labels, is_excluded(labels, schema)) if not skip]
    named = schema.positions(labels, "alloc")
    for label, alt in zip(labels, named):
        arcs = slice(graph.first_arc[alt], graph.first_arc[alt + 1])
        alpha[arcs] = _given_shares(
            label, alloc[label], [graph.nests[k] for k in graph.parent[arcs]]
        )
    unnamed = np.setdiff1d(np.flatnonzero(np.diff(graph.first_arc) > 1), named)
    if len(unnamed):
        raise SpecificationError(
            f"alloc gives no shares for {listing(graph.alternatives[unnamed])}, in more than one "
            f"nest. Give them for every shared alternative, as in {_EXAMPLE}."
        )
    return replace(graph, alpha=alpha).with_arcs(alpha > 0).pruned()


def _given_shares(label: Any, shares: Any, nests: list[str]) -> list[float]:
    numbers = isinstance(shares, Mapping) and all(isinstance(s, Real) for s in shares.values())
    if not numbers:
        raise SpecificationError(
            f"alloc must map {label!r} to its share in each nest, as in {_EXAMPLE}."
        )
    shares = {as_text(nest): float(share) for nest, share in shares.items()}
    for nest in shares:
        if nest not in nests:
            raise SpecificationError(
                f"alloc gives {label!r} a share in {nest!r}, which is not one of its nests."
                f"{nearest(nest, nests)}"
            )
    total = sum(shares.values())
    if not abs(total - 1) < 1e-6 or min(shares.values()) < 0:
        raise SpecificationError(
            f"alloc: the shares of {label!r} must be non-negative and sum to 1, but are {shares}."
        )
    return [shares.get(nest, 0.0) / total for nest in nests]
