"""The adaptive prior: passes of windowed Sylvester solves, from coarse to fine.

Wide windows hold enough photons to fit each GMRF's strength. Narrower ones then follow edges, with the
estimate so far as their guide to how much signal each frequency holds.
"""

from collections.abc import Sequence

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.gmrf import Gmrf
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.solvers.windowed.noise import WindowNoise
from gmrf_unmix.solvers.windowed.transform import fine_frequencies, rising_frequencies, window_spectrum
from gmrf_unmix.solvers.windowed.windows import Stage, smooth

_WIDE, _MEDIUM, _NARROW = (64, 32, 16), (32, 16), (32, 16, 8)
_DIM, _SHARP = 1 / 8, 3 / 16  # bandwidths, in cycles a pixel
_FITS = np.array([1 / 8, 1 / 4, 1 / 2, 1 / 2])  # of a window's frequencies: the rest add little but time
_FLAT_PRIOR = 1e15  # the variance that stands for λ = 0, in units of the noise's


def window_sizes(priors: Sequence[Gmrf], *, fixed_strengths: bool) -> tuple[int, ...]:
    """Dim or oversampled maps want wide windows, and one sharp map is worth a narrow pass."""
    if fixed_strengths:
        return _MEDIUM[:1]
    bandwidth = max(each.optics.bandwidth if each.optics else _SHARP for each in priors)
    return _WIDE if bandwidth < _DIM else _MEDIUM if bandwidth < _SHARP else _NARROW


def stages_for(priors: Sequence[Gmrf], noise: Noise, innovations: Floats | None, *, on_simplex: bool) -> list[Stage]:
    """The passes for these priors. Given `innovations`, the variances σ²/λ, one pass keeps to them."""
    sizes = window_sizes(priors, fixed_strengths=innovations is not None)
    # A narrow window can add little to a dim map, so it keeps most of the guide and expects little else.
    kept = np.array(
        [np.interp(each.optics.bandwidth, (0.12, 0.2), (0.8, 0.3)) if each.optics else 0 for each in priors]
    )
    blur = 0.05 if any(each.optics for each in priors) else 0.3
    colour = noise.colour and noise.colour.of_channels(noise.live)
    stages: list[Stage] = []
    for size in sizes:
        frequencies = fine_frequencies(size)
        shapes = window_spectrum(np.array([each.shape(frequencies, frequencies) for each in priors]))
        colours = window_spectrum(
            colour.power(frequencies, frequencies) if colour else np.empty((0, 2 * size, 2 * size))
        )
        boosts = np.where(kept, 0.65 * (1 - kept) ** 1.2 if stages else 1.3 + kept / 3, 1)
        # Where maps sum to one, an edge between two of them is held back by both their priors, which would
        # leave the guides too smooth.
        boosts = boosts * (2 if on_simplex and size != sizes[-1] else 1)
        fits = (_FITS * len(shapes)).astype(np.int64)
        if innovations is not None:
            shapes, fits = np.minimum(shapes * innovations, _FLAT_PRIOR).astype(np.float32), fits[:0]
        arrays = (each.astype(np.float32) for each in (boosts, kept * bool(stages)))
        stages.append(Stage(size, shapes, colours, next(arrays), next(arrays), blur, rising_frequencies(size), fits))
    return stages


def margin(stages: Sequence[Stage]) -> int:
    """The pixels of context that the passes need around a tile, whose sides are multiples of half that."""
    return stages[0].size


def posterior(
    noisy: Floats, stages: Sequence[Stage], noise: WindowNoise, *, variances: bool
) -> tuple[Floats, Floats, int, Floats | None]:
    """The belief about each pixel of `noisy` (component, y, x) that lies inside the `margin`.

    Returns its mean, its covariance and row step as `pixelwise.constrain` takes them, and if asked the
    variances (component, y, x). Those blend all passes, as each later pass trusts its guide too much.
    """
    maps, total, outside = None, None, margin(stages)
    for number, stage in enumerate(stages):
        last = stage is stages[-1]
        step = stage.size // 2
        reach = step if last else stage.size
        maps, grid = smooth(noisy, maps, stage, noise, outside - reach, spread=last or variances)
        if not last:
            grid = grid[..., 1:-1, 1:-1]
        if variances:
            novelty = (1 - stage.kept[:, None, None]) / (number + 1)
            diagonal = _between(_between(np.einsum("iiyx->iyx", grid), step).swapaxes(1, 2), step).swapaxes(1, 2)
            total = diagonal if total is None else total + (diagonal - total) * novelty
    assert maps is not None
    return maps[:, outside:-outside, outside:-outside], _between(grid.transpose(2, 0, 1, 3), step), step, total


def _between(grid: Floats, step: int) -> Floats:
    """Interpolate the last axis from window centres, `step` apart, to the pixels between them."""
    result = np.empty((*grid.shape[:-1], grid.shape[-1] - 1, step), grid.dtype)
    rise = np.diff(grid)
    for pixel in range(step):
        result[..., pixel] = grid[..., :-1] + (pixel + 0.5) / step * rise
    return result.reshape(*grid.shape[:-1], -1)
