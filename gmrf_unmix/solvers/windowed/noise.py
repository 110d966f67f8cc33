"""The covariance of the least-squares maps in a window, from the window's mean signal and the noise's colour."""

from typing import NamedTuple

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.native.kernel import inlined
from gmrf_unmix.native.lanes import Lanes, as_lanes, maximum, scratch
from gmrf_unmix.solvers import ldl


class WindowNoise(NamedTuple):
    """A noise model laid out for the kernel. Variances are relative to each channel's typical one."""

    gain: Floats  # (channel, component): the variance that a unit of each map adds
    floor: Floats  # (channel,)
    least: Floats  # (channel,)
    spectra: Floats  # (channel, d), in a basis where their Gram matrix is near I
    products: Floats  # (d, d, channel): each channel's part of that Gram matrix
    basis: Floats  # (d, d): from that basis back to the maps


class NoiseWork(NamedTuple):
    """Working space, in Lanes."""

    weights: Floats  # (channel,)
    gram: Floats  # (d, d)
    factors: Floats  # (d, d)
    rows: Floats  # (d, d): basis · gram⁻¹
    vector: Floats  # (d,)


def window_noise(spectra: Floats, noise: Noise, whitening: Floats, basis: Floats) -> WindowNoise:
    """`whitening` times its transpose is the typical covariance; `basis` is the same after any conditioning."""
    live, typical = noise.live, noise.typical[noise.live]
    whitened = spectra[live] @ whitening / np.sqrt(typical)[:, None]
    arrays = (
        spectra[live] * (noise.gain[live] / typical)[:, None],
        noise.floor[live] / typical,
        noise.least[live] / typical,
        whitened,
        np.einsum("ci,cj->ijc", whitened, whitened),
        basis,
    )
    return WindowNoise(*(np.ascontiguousarray(array, np.float32) for array in arrays))


def noise_work(noise: WindowNoise) -> NoiseWork:
    channels, count = noise.gain.shape
    square = (count, count)
    return NoiseWork(scratch(channels), scratch(*square), scratch(*square), scratch(*square), scratch(count))


@inlined
def noise_covariance(noise: WindowNoise, means: Array, work: NoiseWork, covariance: Array, parts: Array) -> None:
    """covariance ← (Wᵀ Σ⁻¹ W)⁻¹ at these `means`, and `parts` ← its share from each colour of noise."""
    weights, gram, factors = as_lanes(work.weights), as_lanes(work.gram), as_lanes(work.factors)
    rows, vector = as_lanes(work.rows), as_lanes(work.vector)
    channels, count = noise.gain.shape
    for channel in range(channels):
        variance = noise.floor[channel] + _dot(means, noise.gain[channel])
        weights[channel] = 1 / maximum(variance, noise.least[channel])
    for i in range(count):
        for j in range(i + 1):
            gram[i, j] = _dot(weights, noise.products[i, j])
        vector[i] = gram[i, i] * 1e-6
    ldl.factor(gram, vector, factors)
    for i in range(count):
        for j in range(count):
            rows[i, j] = weights[0] * 0 + noise.basis[i, j]
        ldl.solve(factors, rows[i], rows[i])
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = _dot(rows[i], noise.basis[j])
    for colour in range(len(parts)):
        for i in range(count):
            vector[i] = _dot(rows[i], noise.spectra[colour])
            for j in range(i + 1):
                parts[colour, i, j] = covariance[i, j] if len(parts) == 1 else weights[colour] * vector[i] * vector[j]


@inlined
def colour_covariance(parts: Array, powers: Floats, covariance: Array) -> None:
    """covariance ← that at a frequency where the colours have these `powers`. White noise has no parts."""
    for i in range(len(covariance) if len(parts) else 0):
        for j in range(i + 1):
            entry = parts[0, i, j] * powers[0]
            for colour in range(1, len(parts)):
                entry += parts[colour, i, j] * powers[colour]
            covariance[i, j] = covariance[j, i] = entry


@inlined
def _dot(lanes: Array, numbers: Floats) -> Lanes:
    total = lanes[0] * numbers[0]
    for index in range(1, len(numbers)):
        total += lanes[index] * numbers[index]
    return total
