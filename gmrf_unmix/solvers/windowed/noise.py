"""The covariance of the least-squares maps in a window, from the window's mean signal."""

from typing import NamedTuple

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.native.kernel import inlined
from gmrf_unmix.native.lanes import maximum
from gmrf_unmix.solvers import ldl


class WindowNoise(NamedTuple):
    """A noise model laid out for the kernel. Variances are relative to each channel's typical one."""

    gain: Floats  # (channel, component): the variance that a unit of each map adds
    floor: Floats  # (channel,)
    least: Floats  # (channel,)
    products: Floats  # (d, d, channel): each channel's part of the Gram matrix, in a basis where that is near I
    basis: Floats  # (d, d): from that basis back to the maps


def window_noise(spectra: Floats, noise: Noise, whitening: Floats, basis: Floats) -> WindowNoise:
    """`whitening` times its transpose is the typical covariance; `basis` is the same after any conditioning."""
    live, typical = noise.live, noise.typical[noise.live]
    whitened = spectra[live] @ whitening / np.sqrt(typical)[:, None]
    arrays = (
        spectra[live] * (noise.gain[live] / typical)[:, None],
        noise.floor[live] / typical,
        noise.least[live] / typical,
        np.einsum("ci,cj->ijc", whitened, whitened),
        basis,
    )
    return WindowNoise(*(np.ascontiguousarray(array, np.float32) for array in arrays))


@inlined
def noise_covariance(
    noise: WindowNoise,
    means: Array,
    weights: Array,
    vector: Array,
    factors: Array,
    matrix: Array,
    covariance: Array,
) -> None:
    """covariance ← (Wᵀ Σ⁻¹ W)⁻¹ at these `means`. The arrays between those two are working space."""
    channels, count = noise.gain.shape
    for channel in range(channels):
        variance = noise.floor[channel] + means[0] * noise.gain[channel, 0]
        for i in range(1, count):
            variance += means[i] * noise.gain[channel, i]
        weights[channel] = 1 / maximum(variance, noise.least[channel])
    zero = weights[0] * 0
    for i in range(count):
        for j in range(i + 1):
            entry = zero
            for channel in range(channels):
                entry += weights[channel] * noise.products[i, j, channel]
            matrix[i, j] = entry
        vector[i] = matrix[i, i] * 1e-6
    ldl.factor(matrix, vector, factors)
    for i in range(count):
        for j in range(count):
            vector[j] = zero + noise.basis[i, j]
        ldl.solve(factors, vector, vector)
        for j in range(i + 1):
            entry = zero
            for k in range(count):
                entry += vector[k] * noise.basis[j, k]
            covariance[i, j] = covariance[j, i] = entry
