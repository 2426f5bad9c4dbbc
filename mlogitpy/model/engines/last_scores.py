"""The scores that came with a block's last Hessian.

A simulated fit ends on a Hessian and then needs the scores there, for its simulation error and
for a sandwich. Keeping them saves a pass over all the draws.
"""

from __future__ import annotations

from uuid import uuid4

import numpy as np

from mlogitpy.formula.block import Block

#: Each unit's log-likelihood and score.
Contributions = tuple[np.ndarray, np.ndarray]
# Those of the data's first units are kept, up to 32 MB in all.
_KEPT_CELLS = 1 << 22


class LastScores:
    """One model's. Its mark tells them from another model's, on a Dask worker too."""

    def __init__(self) -> None:
        self._mark = uuid4().int

    def keep(self, theta: np.ndarray, block: Block, contributions: Contributions) -> None:
        units_so_far = block.first_unit + block.n_units
        if block.cache is not None and units_so_far * len(theta) <= _KEPT_CELLS:
            block.cache["scores"] = (self._mark, theta.tobytes()), contributions

    def at(self, theta: np.ndarray, block: Block) -> Contributions | None:
        version, contributions = (block.cache or {}).get("scores", (None, None))
        return contributions if version == (self._mark, theta.tobytes()) else None
