"""The scores that came with a block's last Hessian.

A simulated fit ends on a Hessian and then needs the scores there, for its simulation error and
for a sandwich. Keeping them saves a pass over all the draws.
"""

from __future__ import annotations

import numpy as np

from mlogitpy.formula.block import Block
from mlogitpy.model.protocols import Model

#: Each unit's log-likelihood and score.
Contributions = tuple[np.ndarray, np.ndarray]
# Those of the data's first units are kept, up to 32 MB in all.
_KEPT_CELLS = 1 << 22


def keep(model: Model, theta: np.ndarray, block: Block, contributions: Contributions) -> None:
    if block.cache is not None and (block.first_unit + block.n_units) * len(theta) <= _KEPT_CELLS:
        block.cache[__name__] = model, theta.copy(), contributions


def kept(model: Model, theta: np.ndarray, block: Block) -> Contributions | None:
    """None unless they are this very model's, at these parameters."""
    whose, at, contributions = (block.cache or {}).get(__name__, (None, None, None))
    return contributions if whose is model and np.array_equal(at, theta) else None
