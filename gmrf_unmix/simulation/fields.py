"""The random fields and strokes that scenes are drawn with."""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from gmrf_unmix.model.arrays import Floats

Shape = tuple[int, int]


def streaks(shape: Shape, angle: float, length: float, width: float, rng: Generator) -> Floats:
    """White noise blurred by `length` along `angle` and by `width` across it, with variance 1."""
    # The margin is cut off again, or opposite edges would match and flatter a periodic boundary.
    padded = [fft.next_fast_len(side + int(4 * max(length, width)), real=True) for side in shape]
    rows, columns = 2 * np.pi * fft.fftfreq(padded[0])[:, None], 2 * np.pi * fft.rfftfreq(padded[1])
    along = columns * np.cos(angle) + rows * np.sin(angle)
    across = rows * np.cos(angle) - columns * np.sin(angle)
    blur = np.exp(-((length * along) ** 2 + (width * across) ** 2) / 2)
    field = fft.irfft2(fft.rfft2(rng.standard_normal(padded)) * blur, padded)
    return np.asarray(field[: shape[0], : shape[1]] / field.std())


def smooth_noise(shape: Shape, size: float, rng: Generator) -> Floats:
    """Blobs with no direction, with variance 1."""
    return streaks(shape, 0, size, size, rng)


def edge(depth: Floats, width: float) -> Floats:
    """A step from 0 to 1 where `depth` turns positive."""
    return np.asarray(np.clip(0.5 + depth / (2 * width), 0, 1))


def spots(shape: Shape, points: Floats, brightness: Floats, size: float) -> Floats:
    """A Gaussian spot at each (y, x) of `points`. `brightness` is its peak."""
    image = np.zeros(shape)
    corners = np.floor(points).astype(int)
    for step in ((0, 0), (0, 1), (1, 0), (1, 1)):  # Shared among four pixels, so that curves have no stairs.
        at = corners + step
        weights = brightness * np.prod(1 - abs(points - at), axis=-1)
        inside = np.all((at >= 0) & (at < shape), axis=-1)
        np.add.at(image, tuple(at[inside].T), weights[inside])
    return np.asarray(2 * np.pi * size**2 * ndimage.gaussian_filter(image, size, mode="constant"))


def curves(starts: Floats, length: int, bend: float, rng: Generator) -> Floats:
    """(curve, step, 2) points a pixel apart. Each step turns by about `bend` radians."""
    turns = rng.normal(0, bend, (len(starts), length)) + rng.normal(0, bend / 4, (len(starts), 1))
    headings = rng.uniform(0, 2 * np.pi, (len(starts), 1)) + turns.cumsum(axis=1)
    return np.asarray(starts[:, None] + np.stack([np.sin(headings), np.cos(headings)], axis=-1).cumsum(axis=1))
