"""The adaptive prior: three passes of windowed Sylvester solves, from coarse to fine.

Wide windows hold enough photons to fit each GMRF's strength. Narrower ones then follow edges, with the
estimate so far as their guide to how much signal each frequency holds.
"""

from collections.abc import Sequence

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.gmrf import Gmrf, roughness
from gmrf_unmix.solvers.windowed.noise import WindowNoise
from gmrf_unmix.solvers.windowed.transform import fine_frequencies, rising_frequencies, window_spectrum
from gmrf_unmix.solvers.windowed.windows import Stage, smooth

MARGIN = 32  # pixels of context that the passes need around a tile, whose sides are multiples of half that
_SIZES = (32, 16, 8)
_FITS = (64, 128, 256, 256)  # of the widest window's 512 frequencies: the rest add little but time
_FLAT_PRIOR = 1e15  # the variance that stands for λ = 0, in units of the noise's


def stages_for(priors: Sequence[Gmrf], innovations: Floats | None, *, on_simplex: bool) -> list[Stage]:
    """The passes for these kernels. Given `innovations`, the variances σ²/λ, one pass keeps to them."""
    if innovations is not None:
        size = _SIZES[0]
        shapes = np.minimum(_shapes(priors, size) * innovations, _FLAT_PRIOR).astype(np.float32)
        return [Stage(size, shapes, 1.0, rising_frequencies(size), np.zeros(0, np.int64))]
    # Where maps sum to one, an edge between two of them is held back by both their priors, which would leave
    # the guides too smooth.
    boosts = (2.0, 2.0, 1.0) if on_simplex else (1.0, 1.0, 1.0)
    return [
        Stage(size, _shapes(priors, size), boost, rising_frequencies(size), np.array(_FITS, np.int64))
        for size, boost in zip(_SIZES, boosts, strict=True)
    ]


def _shapes(priors: Sequence[Gmrf], size: int) -> Floats:
    frequencies = fine_frequencies(size)
    powers = (1 / (roughness(prior.kernel, frequencies, frequencies) + 1e-6) for prior in priors)
    return np.stack([window_spectrum(power) for power in powers], axis=1).astype(np.float32)


def posterior(
    noisy: Floats, stages: Sequence[Stage], noise: WindowNoise, *, variances: bool
) -> tuple[Floats, Floats, int, Floats | None]:
    """The belief about each pixel of `noisy` (component, y, x) that lies inside the MARGIN.

    Returns its mean, its covariance and row step as `pixelwise.constrain` takes them, and if asked the
    variances (component, y, x). Those average all passes, as each later pass trusts its guide too much.
    """
    maps, total = None, None
    for stage in stages:
        last = stage is stages[-1]
        step = stage.size // 2
        reach = step if last else stage.size
        maps, grid = smooth(noisy, maps, stage, noise, MARGIN - reach, spread=last or variances)
        if not last:
            grid = grid[..., 1:-1, 1:-1]
        if variances:
            diagonal = _between(_between(np.einsum("iiyx->iyx", grid), step).swapaxes(1, 2), step).swapaxes(1, 2)
            total = diagonal / len(stages) if total is None else total + diagonal / len(stages)
    assert maps is not None
    return maps[:, MARGIN:-MARGIN, MARGIN:-MARGIN], _between(grid.transpose(2, 0, 1, 3), step), step, total


def _between(grid: Floats, step: int) -> Floats:
    """Interpolate the last axis from window centres, `step` apart, to the pixels between them."""
    result = np.empty((*grid.shape[:-1], grid.shape[-1] - 1, step), grid.dtype)
    rise = np.diff(grid)
    for pixel in range(step):
        result[..., pixel] = grid[..., :-1] + (pixel + 0.5) / step * rise
    return result.reshape(*grid.shape[:-1], -1)
