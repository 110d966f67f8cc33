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
    """Bases as flattened (cosine or sine, input, output) over half a window, and working space in Lanes."""

    analysis: Floats
    synthesis: Floats
    block: Floats  # (y, cosines then sines along x)
    line: Floats  # one row or column
    terms: Floats  # (cosine or sine along x, cosines then sines along y)


def transform_for(size: int) -> Transform:
    """For windows of `size` pixels a side, a multiple of 8. White noise keeps its variance."""
    positions = np.arange(size // 2) + 0.5  # from the window's centre
    phases = 2 * np.pi * np.outer(positions, positions) / size
    basis = np.stack([np.cos(phases), np.sin(phases)]) * np.cos(np.pi * positions / size)[:, None]
    analysis, synthesis = (np.ravel(each / np.sqrt(size)).astype(np.float32) for each in (np.sqrt(2) * basis, basis.mT))
    # Rows are one longer than needed, or a column would fall on a few cache sets.
    return Transform(analysis, synthesis, scratch(size, size + 1), scratch(size), scratch(2, size))


def window_spectrum(power: Floats) -> Floats:
    """The variance (coefficient, field) for fields with this `power` (field, row, column) at `fine_frequencies`."""
    size = power.shape[1] // 2
    positions = np.arange(size) - (size - 1) / 2
    frequencies = (np.arange(-size // 2, size // 2) + 0.5) / size
    detuning = frequencies[:, None] - fine_frequencies(size)
    distinct, places = np.unique(detuning, return_inverse=True)
    leakage = (np.cos(2 * np.pi * np.outer(distinct, positions)) @ np.cos(np.pi * positions / size))[places] ** 2
    leakage /= leakage.sum(axis=1, keepdims=True)
    half = (leakage @ power @ leakage.T)[:, size // 2 :].T
    pairs = np.stack([half[size // 2 :], half[size // 2 - 1 :: -1]], axis=2)
    return np.ascontiguousarray(pairs.reshape(size**2 // 2, len(power)), np.float32)


def rising_frequencies(size: int) -> Array:
    """The indices of a window's coefficients, from the lowest frequency up."""
    columns, rows, _ = np.indices((size // 2, size // 2, 2)).reshape(3, -1) + 0.5
    return np.lexsort((rows, rows**2 + columns**2))


def fine_frequencies(size: int) -> Floats:
    """Twice as many frequencies as a window resolves, avoiding zero."""
    return (np.arange(-size, size) + 0.5) / (2 * size)


@inlined
def analyse(image: Floats, starts: Array, transform: Transform, coefficients: Array, means: Array) -> None:
    """Fill the Lanes `coefficients` (frequency, real or imaginary, component) and `means` (component,).

    `starts` holds each window's first pixel, counted along one flattened plane of `image`.
    """
    # Told their size, the short loops of narrow windows unroll.
    half = len(transform.line) // 2
    if half == 4:
        _analyse(image, starts, transform, coefficients, means, 4)
    elif half == 8:
        _analyse(image, starts, transform, coefficients, means, 8)
    else:
        _analyse(image, starts, transform, coefficients, means, half)


@inlined
def synthesise(
    coefficients: Array, means: Array, weight: Lanes, transform: Transform, starts: Array, image: Floats
) -> None:
    """Undo `analyse`, taper again, and add the windows times `weight` to the image."""
    half = len(transform.line) // 2
    if half == 4:
        _synthesise(coefficients, means, weight, transform, starts, image, 4)
    elif half == 8:
        _synthesise(coefficients, means, weight, transform, starts, image, 8)
    else:
        _synthesise(coefficients, means, weight, transform, starts, image, half)


@inlined
def _analyse(image: Floats, starts: Array, transform: Transform, coefficients: Array, means: Array, half: int) -> None:
    (count, height, width), size = image.shape, 2 * half
    block, line, terms = as_lanes(transform.block), as_lanes(transform.line), as_lanes(transform.terms)
    for i in range(count):
        for y in range(size):
            middle = (i * height + y) * width + half
            for n in range(0, half, RUN):
                right, left = gather(image, starts, middle + n), gather(image, starts, middle - n - RUN)
                for step in range(RUN):
                    _fold(right[step], left[RUN - 1 - step], line, n + step, half)
            _analyse_line(line, transform.analysis, block[y], half)
        for column in range(half):
            for part in range(2):
                for n in range(half):
                    at = part * half + column
                    _fold(block[half + n, at], block[half - 1 - n, at], line, n, half)
                _analyse_line(line, transform.analysis, terms[part], half)
            if column == 0:
                means[i] = terms[0, 0] * (2 / size)
                terms[0, 0] *= 0
            for row in range(half):
                cc, cs, sc, ss = terms[0, row], terms[1, row], terms[0, half + row], terms[1, half + row]
                k = 2 * (column * half + row)  # then k + 1 has the column frequency negated
                coefficients[k, 0, i], coefficients[k, 1, i] = cc - ss, sc + cs
                coefficients[k + 1, 0, i], coefficients[k + 1, 1, i] = cc + ss, sc - cs


@inlined
def _synthesise(
    coefficients: Array, means: Array, weight: Lanes, transform: Transform, starts: Array, image: Floats, half: int
) -> None:
    (count, height, width), size = image.shape, 2 * half
    block, line, terms = as_lanes(transform.block), as_lanes(transform.line), as_lanes(transform.terms)
    for i in range(count):
        for column in range(half):
            for row in range(half):
                k = 2 * (column * half + row)
                real, imaginary = coefficients[k, 0, i], coefficients[k, 1, i]
                other_real, other_imaginary = coefficients[k + 1, 0, i], coefficients[k + 1, 1, i]
                terms[0, row], terms[1, half + row] = other_real + real, other_real - real
                terms[0, half + row], terms[1, row] = imaginary + other_imaginary, imaginary - other_imaginary
            if column == 0:
                terms[0, 0] = means[i] * size
            for part in range(2):
                for n in range(0, half, RUN):
                    even = _four_products(terms[part], transform.synthesis, 0, n, half)
                    odd = _four_products(terms[part], transform.synthesis, 1, n, half)
                    for step in range(RUN):
                        block[half + n + step, part * half + column] = weight * (even[step] + odd[step])
                        block[half - 1 - n - step, part * half + column] = weight * (even[step] - odd[step])
        for y in range(size):
            for n in range(0, half, RUN):
                even = _four_products(block[y], transform.synthesis, 0, n, half)
                odd = _four_products(block[y], transform.synthesis, 1, n, half)
                for step in range(RUN):
                    line[half + n + step], line[half - 1 - n - step] = even[step] + odd[step], even[step] - odd[step]
            for x in range(0, size, RUN):
                scatter_add(image, starts, (i * height + y) * width + x, line[x:])


@inlined
def _fold(after: Lanes, before: Lanes, line: Array, n: int, half: int) -> None:
    """Of the values at n + ½ on either side of the centre, cosines see only the sum, and sines the difference."""
    line[n], line[half + n] = after + before, after - before


@inlined
def _analyse_line(line: Array, basis: Floats, terms: Array, half: int) -> None:
    for part in range(2):
        for k in range(0, half, RUN):
            sums = _four_products(line, basis, part, k, half)
            for step in range(RUN):
                terms[part * half + k + step] = sums[step]


@inlined
def _four_products(line: Array, basis: Floats, part: int, first: int, half: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Half of a line times four columns of the basis. So many running sums just fit the registers of any processor."""
    value, at = line[part * half], part * half * half + first
    a, b, c, d = value * basis[at], value * basis[at + 1], value * basis[at + 2], value * basis[at + 3]
    for n in range(1, half):
        value, at = line[part * half + n], at + half
        a += value * basis[at]
        b += value * basis[at + 1]
        c += value * basis[at + 2]
        d += value * basis[at + 3]
    return a, b, c, d
