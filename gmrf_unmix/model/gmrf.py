"""The prior on one map."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats

HALF_PLANE = ((-1, -1), (-1, 0), (0, -1), (1, -1))  # the paper's neighbours, as (dy, dx)


@dataclass(frozen=True, eq=False)
class Gmrf:
    """The penalty strength/2 · ‖h − Q h‖², where (Q h)[y, x] = Σ kernel[1+dy, 1+dx] · h[y+dy, x+dx].

    `kernel` is 3×3, and `strength` is the paper's λ. A map's units follow the scale of its spectrum, so a fitted
    prior notes the `spectrum_peak` that its strength goes with.
    """

    name: str
    kernel: Floats
    strength: float
    spectrum_peak: float | None = None


def half_plane_kernel(coefficients: Floats) -> Floats:
    """The 3×3 kernel with `coefficients` at the HALF_PLANE neighbours."""
    kernel = np.zeros((3, 3))
    for (dy, dx), coefficient in zip(HALF_PLANE, coefficients, strict=True):
        kernel[1 + dy, 1 + dx] = coefficient
    return kernel


def roughness(kernel: Floats, rows: Floats, columns: Floats) -> Floats:
    """|1 − D|² on a grid of frequencies, in cycles a pixel. D is complex, so the paper's (1 − D)² is not it."""
    innovation = -np.asarray(kernel, dtype=float)
    innovation[1, 1] += 1
    response = _shifts(rows) @ innovation @ _shifts(columns).T
    return np.asarray(response.real**2 + response.imag**2)


def _shifts(frequencies: Floats) -> Array:
    return np.exp(2j * np.pi * np.outer(frequencies, (-1, 0, 1)))
