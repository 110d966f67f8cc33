"""The prior on one map."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.model.planes import AxisName

HALF_PLANE = ((-1, -1), (-1, 0), (0, -1), (1, -1))  # the paper's neighbours, as (dy, dx)


@dataclass(frozen=True)
class Optics:
    """What the adaptive prior makes of a GMRF's spectrum G, which has too much fine detail for a blurred image:

        G^exponent · exp(−width · |ω|²) + sharpness · G

    `bandwidth` is the frequency, in cycles a pixel, at which the map sinks under the noise.
    """

    width: float
    exponent: float
    sharpness: float
    bandwidth: float


@dataclass(frozen=True)
class Coupling:
    """The GMRF's third axis: each plane is the one before it, dimmed and blurred, plus a new field.

    At the frequency ω within a plane, its correlation with the next is `correlation` · exp(−decay · |ω|²). A single
    plane keeps the spectrum that it has without a coupling.
    """

    axis: AxisName
    correlation: float
    decay: float

    def with_next(self, rows: Floats, columns: Floats) -> Floats:
        """The correlation with the next plane, on a grid of frequencies."""
        return np.asarray(self.correlation * np.exp(-self.decay * 4 * np.pi**2 * (rows[:, None] ** 2 + columns**2)))

    def power(self, depths: Floats, rows: Floats, columns: Floats) -> Floats:
        """The factor on a plane's spectrum at these frequencies along the axis, as (depth, row, column)."""
        carried = self.with_next(rows, columns)
        return np.asarray((1 - carried**2) / (1 + carried**2 - 2 * carried * np.cos(2 * np.pi * depths)[:, None, None]))


@dataclass(frozen=True, eq=False)
class Gmrf:
    """The penalty strength/2 · ‖h − Q h‖², where (Q h)[y, x] = Σ kernel[1+dy, 1+dx] · h[y+dy, x+dx].

    `kernel` is 3×3, and `strength` is the paper's λ. A map's units follow the scale of its spectrum, so a fitted
    prior notes the `spectrum_peak` that its strength goes with. Only the adaptive prior uses `optics`.
    """

    name: str
    kernel: Floats
    strength: float
    spectrum_peak: float | None = None
    optics: Optics | None = None
    coupling: Coupling | None = None

    def shape(self, rows: Floats, columns: Floats) -> Floats:
        """The map's spectrum on a grid of frequencies, up to a factor. Without optics it is 1 / |1 − D|²."""
        plain = 1 / (roughness(self.kernel, rows, columns) + 1e-6)
        if self.optics is None:
            return plain
        passed = np.exp(-self.optics.width * 4 * np.pi**2 * (rows[:, None] ** 2 + columns**2))
        power = plain**self.optics.exponent * passed + self.optics.sharpness * plain
        return np.asarray(power / power.mean())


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
