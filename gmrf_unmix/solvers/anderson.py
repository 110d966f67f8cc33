"""Anderson acceleration of an iteration x ← T(x), with a safeguard.

The next x is the combination of the last few T(x) whose residuals T(x) − x combine to the least. On a linear
iteration that is GMRES (Walker and Ni), and ADMM is linear once it knows which pixels lie on a bound.
"""

import numpy as np

from gmrf_unmix.model.arrays import Floats

_SETBACK = 2.0  # in the squared residual, which a plain step never raises


class Anderson:
    """Remembers `depth` earlier steps on arrays `like` this one. At depth 0 it is the plain iteration."""

    def __init__(self, like: Floats, depth: int) -> None:
        self._images, self._residuals = np.empty((2, depth + 1, *like.shape), like.dtype)
        self._products = np.zeros((depth + 1, depth + 1))
        self._steps = 0

    def slots(self) -> tuple[Floats, Floats]:
        """Where to put T(x), and any fixed multiple of the residual."""
        slot = self._steps % len(self._images)
        return self._images[slot], self._residuals[slot]

    def advance(self, point: Floats) -> float:
        """Once the slots are filled, write the next x into `point`. Returns the squared residual."""
        size = len(self._images)
        slot, last, known = self._steps % size, (self._steps - 1) % size, min(self._steps + 1, size)
        residuals = self._residuals[:known].reshape(known, -1)
        self._products[slot, :known] = self._products[:known, slot] = residuals @ residuals[slot]
        products, squared = self._products[:known, :known], float(self._products[slot, slot])
        self._steps += 1
        if known > 2 and not squared < _SETBACK * products[last, last]:
            point[:], self._steps = self._images[last], 0  # the plain step that it should have taken
        elif not np.diag(products).all():
            point[:], self._steps = self._images[slot], 0
        else:
            shares = np.linalg.solve(products + 1e-5 * np.diag(np.diag(products)), np.ones(known))
            images = self._images[:known].reshape(known, -1)
            np.matmul((shares / shares.sum()).astype(point.dtype), images, out=point.reshape(-1))
        return squared
