"""Algorithm 1 of Wei, Chouzenoux, Tourneret and Pesquet: the prox of least squares with a GMRF prior.

    f(H) = ½‖Y − W H‖² + Σ_i λ_i/2 ‖h_i − Q_i h_i‖²

Each Q_i is a convolution, so in the Fourier domain the prox of f is one d×d system a frequency:

    ĥ_k = (WᵀW + γI + diag(m_k))⁻¹ [FFT(WᵀY + γ H̄)]_k,    m_ik = λ_i |1 − D_ik|²

Noise with the spectrum n changes only WᵀW, to WᵀW / n_k. In a volume, k has a third part: the frequency along
the depth, in a cosine transform, which mirrors the volume at its first and last planes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.model.gmrf import Gmrf, roughness
from gmrf_unmix.model.noise_colour import NoiseColour
from gmrf_unmix.native.kernel import kernel
from gmrf_unmix.native.lanes import LANES, as_lanes, scratch
from gmrf_unmix.solvers import ldl

_SUM_WEIGHT = 0.15  # of a spectrum's own: more makes ADMM slower again
_LEAST_NOISE = 0.25  # of its mean power: trusting any frequency more would slow the solvers, and gain nothing


@dataclass(frozen=True, eq=False)
class Quadratic:
    """f, with Y reduced to d planes: WᵀY = gram · least_squares.

    `least_squares` is (component, y, x), and its type is the working precision. The prior pulls each map
    towards its entry of `means`; None leaves the maps' means free. If the noise has a `colour`, `gram` is
    (colour, d, d): the parts of WᵀW that go with each.

    The planes of a volume of this `depth` lie one below the other along y, as do the rows of their transforms. Its
    `means` are (component, plane).
    """

    gram: Floats
    least_squares: Floats
    priors: Sequence[Gmrf]
    means: Floats | None
    colour: NoiseColour | None = None
    depth: int = 1

    @cached_property
    def grams(self) -> Floats:
        return self.gram.reshape(-1, *self.gram.shape[-2:])

    @cached_property
    def trust(self) -> Floats:
        """1 / n, as (colour, row frequency, column frequency), or in a shape that broadcasts to it."""
        power = np.maximum(self.colour.power(*self.frequencies), _LEAST_NOISE) if self.colour else np.ones((1, 1, 1))
        return np.tile(1 / power, (1, self.depth if self.colour else 1, 1)).astype(self.least_squares.dtype)

    def gram_where(self, chosen: Callable[..., Floats] = np.mean) -> Floats:
        """WᵀW / n, with each colour's mean trust; or with its `np.min` or `np.max`."""
        return np.tensordot(chosen(self.trust, axis=(1, 2)), self.grams, 1)

    @cached_property
    def frequencies(self) -> tuple[Floats, Floats]:
        """The row and column frequencies of the real FFT."""
        _, rows, width = self.least_squares.shape
        return fft.fftfreq(rows // self.depth), fft.rfftfreq(width)

    @cached_property
    def precision(self) -> Floats:
        """m, as (component, row frequency, column frequency)."""
        rows, columns = self.frequencies
        precision = np.empty((len(self.priors), self.depth, len(rows), len(columns)), self.least_squares.dtype)
        for own, prior in zip(precision, self.priors, strict=True):
            own[:] = prior.strength * roughness(prior.kernel, rows, columns)
            if prior.coupling and self.depth > 1:
                own /= prior.coupling.power(np.arange(self.depth) / (2 * self.depth), rows, columns)
        if self.means is None:
            precision[..., 0, 0] = 0
        return precision.reshape(len(precision), -1, len(columns))

    @cached_property
    def spectrum(self) -> Array:
        """The transform of the least-squares maps."""
        return self.to_spectrum(self.least_squares)

    def prior_gradient(self, spectrum: Array) -> Array:
        """The gradient of the prior at the maps with this transform, as a transform too."""
        gradient = self.precision * spectrum
        if self.means is not None:
            sums = fft.dct(self.means.reshape(len(gradient), -1), norm="ortho") * (
                self.least_squares[0].size / self.depth
            )
            self.by_plane(gradient)[..., 0, 0] -= self.by_plane(self.precision)[..., 0, 0] * sums
        return gradient

    def colour_gradient(self, spectrum: Array) -> Array:
        """Likewise, what the noise's colour adds to the gradient of the data term with the mean trust."""
        excess = self.trust - self.trust.mean(axis=(1, 2), keepdims=True)
        parts = np.tensordot(self.grams.astype(excess.dtype), spectrum - self.spectrum, 1)
        return np.asarray((excess[:, None] * parts).sum(axis=0))

    def given_unit_sum(self) -> "Quadratic":
        """The same f wherever the maps sum to one, and larger elsewhere: as if one more channel saw their sum."""
        if len(self.grams) > 1:
            return self
        gram, dtype = self.grams[0], self.least_squares.dtype
        weight = _SUM_WEIGHT * np.diag(gram).mean()
        gains = np.linalg.solve(gram + weight, np.full(len(gram), weight)).astype(dtype)
        maps = self.least_squares + np.multiply.outer(gains, 1 - self.least_squares.sum(axis=0))
        return replace(self, gram=gram + weight, least_squares=maps)

    def by_plane(self, tall: Array) -> Array:
        """A view as (component, plane, y, x)."""
        return tall.reshape(len(tall), self.depth, -1, tall.shape[2])

    def to_spectrum(self, maps: Floats) -> Array:
        planes = fft.dct(self.by_plane(maps), axis=1, norm="ortho") if self.depth > 1 else maps
        return np.asarray(fft.rfft2(planes)).reshape(*maps.shape[:2], -1)

    def to_maps(self, spectrum: Array) -> Floats:
        """The inverse transform. It may overwrite `spectrum`."""
        # In two steps, since irfft2 would copy it.
        planes = fft.irfft(fft.ifft(self.by_plane(spectrum), axis=2, overwrite_x=True), self.least_squares.shape[2])
        planes = fft.idct(planes, axis=1, norm="ortho", overwrite_x=True) if self.depth > 1 else planes
        return np.ascontiguousarray(planes).reshape(self.least_squares.shape)


class Sylvester:
    """Minimises f(H) + ½⟨H, curvature · H⟩ − ⟨pull, H⟩ for any pull, with the systems factored once.

    The curvature is γ for the paper's prox, whose pull is γ H̄. It may differ by component and by frequency.
    """

    def __init__(self, quadratic: Quadratic, curvature: Floats | float = 0.0) -> None:
        self._quadratic = quadratic
        curvature = np.asarray(curvature, quadratic.precision.dtype)
        self._inverses = _inverses(quadratic.grams, quadratic.trust, quadratic.precision + curvature)
        # Solving for the change from least squares keeps float32 accurate when the spectra are much alike.
        slope = quadratic.prior_gradient(quadratic.spectrum) + curvature * quadratic.spectrum
        self._unpulled = self._corrected(quadratic.spectrum, -slope)

    def solve(self, pull: Floats | None = None) -> Floats:
        """The minimiser, as (component, y, x)."""
        if pull is None:
            return self._quadratic.to_maps(self._unpulled.copy())
        return self._quadratic.to_maps(self._corrected(self._unpulled, self._quadratic.to_spectrum(pull)))

    def variances(self) -> Floats:
        """Each map's posterior variance at a pixel, for noise of variance 1."""
        count, height, width = self._quadratic.least_squares.shape
        diagonals = self._inverses[np.cumsum(np.arange(1, count + 1)) - 1].sum(axis=1, dtype=float)
        # The real FFT leaves out the mirror image of each column but the first and, at an even width, the last.
        mirrored = diagonals[:, 1 : (width + 1) // 2]
        return np.asarray((diagonals.sum(axis=1) + mirrored.sum(axis=1)) / (height * width))

    def _corrected(self, start: Array, right: Array) -> Array:
        result = np.empty_like(start)
        real = self._inverses.dtype
        _add_products(start.view(real), self._inverses, right.view(real), result.view(real))
        return result


class _Work(NamedTuple):
    """Working space for 16 frequencies, in Lanes."""

    gram: Floats  # (d, d), as are the next two
    factors: Floats
    inverse: Floats
    diagonal: Floats  # (d,)


def _inverses(grams: Floats, trust: Floats, diagonals: Floats) -> Floats:
    """The lower triangle of (Σ trust · grams + diag)⁻¹ at each frequency, row by row, as (entry, row, column)."""
    count = len(diagonals)
    inverses = np.empty((count * (count + 1) // 2, *diagonals.shape[1:]), diagonals.dtype)
    work = _Work._make(scratch(*shape, dtype=float) for shape in [(count, count)] * 3 + [(count,)])
    work.gram[:] = np.tensordot(trust[:, 0, 0], grams, 1)[..., None]
    trust, diagonals, flat = (each.reshape(len(each), -1) for each in (trust, diagonals, inverses))
    _invert_each(np.ascontiguousarray(grams, float), trust, diagonals, flat, work)
    return inverses


@kernel
def _invert_each(grams: Floats, trust: Floats, diagonals: Floats, inverses: Floats, work: _Work) -> None:
    count, total = diagonals.shape
    for first in range(0, total, LANES):
        lanes = min(LANES, total - first)
        for i in range(count):
            for lane in range(lanes):
                work.diagonal[i, lane] = diagonals[i, first + lane]
            for j in range(i + 1 if trust.shape[1] > 1 else 0):
                for lane in range(lanes):
                    entry = 0.0
                    for colour in range(len(grams)):
                        entry += grams[colour, i, j] * trust[colour, first + lane]
                    work.gram[i, j, lane] = entry
        ldl.factor(as_lanes(work.gram), as_lanes(work.diagonal), as_lanes(work.factors))
        ldl.invert(as_lanes(work.factors), as_lanes(work.inverse))
        for i in range(count):
            for j in range(i + 1):
                for lane in range(lanes):
                    inverses[i * (i + 1) // 2 + j, first + lane] = work.inverse[i, j, lane]


@kernel
def _add_products(start: Floats, inverses: Floats, right: Floats, result: Floats) -> None:
    """result = start + inverse · right at each frequency. Real and imaginary parts alternate along a row."""
    count, rows, length = start.shape
    for row in range(rows):
        for i in range(count):
            total = result[i, row]
            for x in range(length):
                total[x] = start[i, row, x]
            for j in range(count):
                inverse, values = inverses[max(i, j) * (max(i, j) + 1) // 2 + min(i, j), row], right[j, row]
                for x in range(len(inverse)):
                    total[2 * x] += inverse[x] * values[2 * x]
                    total[2 * x + 1] += inverse[x] * values[2 * x + 1]
