"""The Fourier transform of tapered windows, 16 windows at once, as small matrix products.

Frequencies are the half-integers (k + ½)/size. None is its own conjugate, so a window has exactly size²/2
complex coefficients, and under the sine taper a constant falls on one real coefficient: the window's mean.
Windows half a size apart add up to the image again.
"""

from typing import NamedTuple

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.native.kernel import inlined
from gmrf_unmix.native.lanes import RUN, Lanes, as_lanes, gather, scatter_add, scratch


class Transform(NamedTuple):
    """Bases as (cosine or sine, input, output) over half a window, and two blocks to work in."""

    analysis: Floats
    synthesis: Floats
    blocks: Floats


def transform_for(size: int) -> Transform:
    """For windows of `size` pixels a side, a multiple of 8. White noise keeps its variance."""
    positions = np.arange(size // 2) + 0.5  # from the window's centre
    phases = 2 * np.pi * np.outer(positions, positions) / size
    basis = np.stack([np.cos(phases), np.sin(phases)]) * np.cos(np.pi * positions / size)[:, None]
    synthesis = np.ascontiguousarray(basis.transpose(0, 2, 1) / np.sqrt(size), np.float32)
    # Rows are one longer than needed, or a column would fall on a few cache sets.
    return Transform((2 * basis / np.sqrt(size)).astype(np.float32), synthesis, scratch(2, size, size + 1))


def window_spectrum(power: Floats) -> Floats:
    """The variance (coefficient, field) for fields with this `power` (field, row, column) at `fine_frequencies`."""
    size = power.shape[1] // 2
    positions = np.arange(size) - (size - 1) / 2
    frequencies = (np.arange(-size // 2, size // 2) + 0.5) / size
    detuning = frequencies[:, None] - fine_frequencies(size)
    distinct, places = np.unique(detuning, return_inverse=True)
    leakage = (np.cos(2 * np.pi * np.outer(distinct, positions)) @ np.cos(np.pi * positions / size))[places] ** 2
    leakage /= leakage.sum(axis=1, keepdims=True)
    half = (leakage @ power @ leakage.T)[:, size // 2 :].transpose(1, 2, 0)
    pairs = np.stack([half[:, size // 2 :], half[:, size // 2 - 1 :: -1]], axis=2)
    return np.ascontiguousarray(pairs.reshape(size**2 // 2, len(power)), np.float32)


def rising_frequencies(size: int) -> Array:
    """The indices of a window's coefficients, from the lowest frequency up."""
    squares = (np.arange(size // 2) + 0.5) ** 2
    return np.argsort(np.repeat(squares[:, None] + squares, 2), kind="stable")


def fine_frequencies(size: int) -> Floats:
    """Twice as many frequencies as a window resolves, avoiding zero."""
    return (np.arange(-size, size) + 0.5) / (2 * size)


@inlined
def analyse(image: Floats, starts: Array, transform: Transform, coefficients: Array, means: Array) -> None:
    """Fill the Lanes `coefficients` (frequency, real or imaginary, component) and `means` (component,).

    `starts` holds each window's first pixel, counted along one flattened plane of `image`.
    """
    count, height, width = image.shape
    block, turned = as_lanes(transform.blocks[0]), as_lanes(transform.blocks[1])
    size = len(block)
    half = size // 2
    for i in range(count):
        for y in range(size):
            for x in range(0, size, RUN):
                values = gather(image, starts, (i * height + y) * width + x)
                for step in range(RUN):
                    block[y, x + step] = values[step]
        for source, target in ((block, turned), (turned, block)):
            _analyse_rows(source, transform.analysis, target)
        means[i] = block[0, 0] / size
        block[0, 0] *= 0
        for row in range(half):
            for column in range(half):
                cc, cs = 0.5 * block[row, column], 0.5 * block[row, half + column]
                sc, ss = 0.5 * block[half + row, column], 0.5 * block[half + row, half + column]
                k = 2 * (row * half + column)  # then k + 1 has the column frequency negated
                coefficients[k, 0, i], coefficients[k, 1, i] = cc - ss, sc + cs
                coefficients[k + 1, 0, i], coefficients[k + 1, 1, i] = cc + ss, sc - cs


@inlined
def synthesise(
    coefficients: Array, means: Array, weight: Lanes, transform: Transform, starts: Array, image: Floats
) -> None:
    """Undo `analyse`, taper again, and add the windows times `weight` to the image."""
    count, height, width = image.shape
    block, turned = as_lanes(transform.blocks[0]), as_lanes(transform.blocks[1])
    size = len(block)
    half = size // 2
    for i in range(count):
        for row in range(half):
            for column in range(half):
                k = 2 * (row * half + column)
                real, imaginary = weight * coefficients[k, 0, i], weight * coefficients[k, 1, i]
                other_real, other_imaginary = (
                    weight * coefficients[k + 1, 0, i],
                    weight * coefficients[k + 1, 1, i],
                )
                block[row, column], block[half + row, half + column] = other_real + real, other_real - real
                block[half + row, column] = imaginary + other_imaginary
                block[row, half + column] = imaginary - other_imaginary
        block[0, 0] = weight * means[i] * size
        for source, target in ((block, turned), (turned, block)):
            _synthesise_rows(source, transform.synthesis, target)
        for y in range(size):
            for x in range(0, size, RUN):
                scatter_add(image, starts, (i * height + y) * width + x, block[y, x:])


@inlined
def _analyse_rows(source: Array, basis: Floats, target: Array) -> None:
    """Transform each row into a column. Cosines see only the even part of a row, and sines the odd part."""
    half = len(source) // 2
    for row in range(2 * half):
        line = source[row]
        for n in range(half):
            right, left = line[half + n], line[half - 1 - n]
            line[half + n], line[half - 1 - n] = right + left, right - left
        for part in range(2):
            for k in range(0, half, 4):
                sums = _four_products(line, half - part, 1 - 2 * part, basis[part], k)
                for step in range(4):
                    target[part * half + k + step, row] = sums[step]


@inlined
def _synthesise_rows(source: Array, basis: Floats, target: Array) -> None:
    half = len(source) // 2
    for row in range(2 * half):
        for n in range(0, half, 4):
            even = _four_products(source[row], 0, 1, basis[0], n)
            odd = _four_products(source[row], half, 1, basis[1], n)
            for step in range(4):
                target[half + n + step, row] = even[step] + odd[step]
                target[half - 1 - n - step, row] = even[step] - odd[step]


@inlined
def _four_products(
    line: Array, start: int, direction: int, basis: Floats, first: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Half of a line times four columns of the basis. So many running sums just fit the registers of any processor."""
    a = b = c = d = line[0] * 0
    for n in range(len(basis)):
        value, weights = line[start + direction * n], basis[n]
        a += value * weights[first]
        b += value * weights[first + 1]
        c += value * weights[first + 2]
        d += value * weights[first + 3]
    return a, b, c, d
