"""The adaptive prior: passes of windowed Sylvester solves, from coarse to fine.

Wide windows hold enough photons to fit each GMRF's strength. Narrower ones then follow edges, with the
estimate so far as their guide to how much signal each frequency holds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.solvers.pixelwise import Covariances
from gmrf_unmix.solvers.progress import reached
from gmrf_unmix.solvers.windowed.noise import WindowNoise
from gmrf_unmix.solvers.windowed.windows import Stage, smooth


class Span(NamedTuple):
    """Along one axis: the `length` that is wanted, and whether that is all there is, so that it is mirrored beyond."""

    length: int
    whole: bool = False

    def extent(self, size: int) -> tuple[int, int]:
        """The context in front, and the length with all context, when the first windows have this `size`."""
        if size == 1:
            return 0, self.length
        before = size // 2 if self.whole else size
        return before, self.length + -self.length % (size // 2) + 2 * before


class Posterior(NamedTuple):
    """The belief about each pixel, as `pixelwise.constrain` takes it."""

    means: Floats  # (component, plane, y, x)
    covariances: Covariances
    variances: Floats | None  # like the means


def posterior(
    noisy: Floats, spans: Sequence[Span], stages: Sequence[Stage], noise: WindowNoise, *, variances: bool
) -> Posterior:
    """For the `spans` in the middle of `noisy` (component, plane, y, x), which has their extents.

    The `variances` blend all passes, as each later pass trusts its guide too much.
    """
    befores = np.array([span.extent(size)[0] for span, size in zip(spans, stages[0].window, strict=True)])
    whole = np.array([span.whole for span in spans])
    maps, total, covariances, step = None, None, None, 0
    # A pass that only mends another, in fewer planes, knows little of the covariance.
    believed = [stage for stage in stages if stage.window[0] == stages[0].window[0]]
    for number, stage in enumerate(stages):
        steps, later = np.array(stage.window) // 2, np.array(stages[number + 1].window if stages[number + 1 :] else 1)
        # A guide is needed half a window further out than the maps that it guides.
        further = (later > 1) & ~whole
        spread = stage is believed[-1] or (variances and number < len(believed))
        maps, grid = smooth(noisy, maps, stage, noise, befores - steps * (1 + further), spread=spread)
        if stage is not stages[-1]:
            _mirror_outside(maps, spans, befores)
        if spread:
            grid = _between(grid[(..., *(slice(1, -1) if each else slice(None) for each in further))], 2, steps[0])
            covariances, step = grid, int(steps[1])
        if spread and variances:
            diagonal = _between(_between(np.einsum("ii...->i...", grid), 3, step), 2, step)
            novelty = (1 - stage.kept[:, None, None, None]) / (number + 1)
            total = diagonal if total is None else total + (diagonal - total) * novelty
        reached((number + 1) / (len(stages) + 1))
    assert maps is not None
    assert covariances is not None
    planes, rows, columns = (slice(each, length - each) for each, length in zip(befores, maps.shape[1:], strict=True))
    return Posterior(maps[:, planes, rows, columns], Covariances(covariances, step), total)


def _mirror_outside(maps: Floats, spans: Sequence[Span], befores: Array) -> None:
    for axis, (span, before) in enumerate(zip(spans, befores, strict=True), 1):
        lines, start, stop = maps.swapaxes(0, axis), before, before + span.length
        while span.whole and (start or stop < len(lines)):  # a very short side is mirrored more than once
            below, above = min(start, span.length), min(len(lines) - stop, span.length)
            lines[start - below : start] = lines[start : start + below][::-1]
            lines[stop : stop + above] = lines[stop - above : stop][::-1]
            start, stop = start - below, stop + above


def _between(grid: Floats, axis: int, step: int) -> Floats:
    """Interpolate an axis from window centres, `step` apart, to the pixels between them. A step of 0 has none."""
    if not step:
        return grid
    centres, ramp = np.moveaxis(grid, axis, -1), (np.arange(step, dtype=grid.dtype) + 0.5) / step
    pairs = np.stack([centres[..., :-1], centres[..., 1:]], axis=-1).reshape(-1, 2)
    pixels: Floats = pairs @ np.array([1 - ramp, ramp])
    return np.moveaxis(pixels.reshape(*centres.shape[:-1], -1), -1, axis)
