"""The dark level that is still in a stack. It shows outside the span of the spectra, in the noise, or in the dark."""

import numpy as np

from gmrf_unmix.detector.blocks import Blocks, block_means
from gmrf_unmix.detector.sample import Sample
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.noise import Noise

_READ_NOISE = 10.0  # its usual variance, in photons: the noise cannot tell so much offset from none
_SETTLED = 0.2  # of the mean signal: the most that an estimate may be out by


def evident_offset(sample: Sample, noise: Noise, blocks: Blocks) -> Floats | None:
    """Each channel's offset, if there is clearly one that matters."""
    if not blocks.fit and (explaining := _explaining_the_misfit(blocks)) is not None:
        return _for_all_channels(explaining, noise)
    means, counting = block_means(sample, noise)[0], noise.live & (noise.gain > 0)
    if not counting.any() or sample.compressed:  # which takes the noise out of the dark
        return None
    offset, gain = np.median(_without_noise(noise)[counting]), np.median(noise.gain[counting])
    darkest = np.median(np.quantile(means[counting], 0.01, axis=1))
    if offset <= max(0.5 * gain, 0.03 * means[counting].mean(), darkest / 3) or darkest <= 0.8 * offset:
        return None
    settled = _by_darkness_and_noise(means[noise.live], noise)
    return _for_all_channels(offset if settled is None else settled, noise)


def settle_offset(sample: Sample, noise: Noise, blocks: Blocks) -> Floats | None:
    """Each channel's offset, however small; None if the data leave it open."""
    if not blocks.fit and (explaining := _explaining_the_misfit(blocks)) is not None:
        return _for_all_channels(explaining, noise)
    common, visible = blocks.common_offset()
    if blocks.fit and visible < _SETTLED / 4 * blocks.means.mean():
        return _for_all_channels(common * (abs(common) > visible / 3), noise)
    settled = _by_darkness_and_noise(blocks.means, noise)
    return evident_offset(sample, noise, blocks) if settled is None else _for_all_channels(settled, noise)


def _explaining_the_misfit(blocks: Blocks) -> Floats | float | None:
    """One offset for all channels, or else each channel's level in the darkest blocks."""
    (common, _), (dark, empty) = blocks.common_offset(), _darkest(blocks.means)
    left_by_common, left_by_dark = blocks.left_after(np.full(len(dark), common)), blocks.left_after(dark)
    enough = min(blocks.energy / 10, 2 * max(left_by_dark, 0) + blocks.chance + blocks.energy / 1000)
    if left_by_common < enough and dark.min() > common - abs(common) / 3:
        return common
    # In an even image any fault is constant, so it takes empty regions, or a flat excess, to suggest an offset.
    return dark if left_by_dark <= blocks.energy / 20 and (empty or dark.min() > dark.max() / 2) else None


def _by_darkness_and_noise(means: Floats, noise: Noise) -> Floats | float | None:
    """The offset lies between the level that would have no noise, and the darkest that was seen."""
    (dark, empty), gain, lowest = _darkest(means), noise.gain[noise.live], _without_noise(noise)[noise.live]
    spread = np.sqrt(np.maximum(gain * dark + noise.floor[noise.live], noise.least[noise.live])).mean()
    # The noise of an even image does not show how it grows with the light.
    counting = gain.all() and np.ptp(np.quantile(means.mean(axis=0), (0.01, 0.99))) > 0.3 * (dark - lowest).mean()
    # A floor that was too uncertain to fit is no evidence against an offset, under a bright background.
    counting &= noise.floor.any() or dark.min() < _SETTLED * (means.mean() - dark.mean())
    if counting and (np.abs(lowest) < gain / 4).all():
        return 0.0
    # Light would not be the same in every channel.
    even = np.ptp(dark) < max(spread / 2, _SETTLED / 2 * (means.mean() - dark.mean()))
    photons = np.median((dark - lowest) / gain) if counting else 0  # or read noise
    if even and (photons < 10 * _READ_NOISE if empty else counting and photons < _READ_NOISE):
        return float(dark.min() * (abs(dark.min()) > spread / 8))
    lowest = np.minimum(np.maximum(lowest, 0), dark)
    doubt = np.minimum(dark - lowest, _READ_NOISE * gain).mean()
    return lowest if counting and doubt <= _SETTLED * (means.mean() - lowest.mean()) else None


def _darkest(means: Floats) -> tuple[Floats, bool]:
    """Each channel's level in the darkest blocks, and whether much of the image is as dark."""
    totals = means.sum(axis=0)
    darkest, dim, brightest = np.quantile(totals, (0.01, 0.15, 0.99))
    empty = bool(dim - darkest < (brightest - darkest) / 20)
    # The very darkest are so by their noise, too.
    return means[:, totals <= (dim if empty else np.quantile(totals, 0.02))].mean(axis=1), empty


def _without_noise(noise: Noise) -> Floats:
    """Counts that bring no photon noise with them are an offset, even one that the spectra can imitate."""
    return np.divide(-noise.floor, noise.gain, out=np.zeros(len(noise.gain)), where=noise.gain > 0)


def _for_all_channels(live: Floats | float | np.floating, noise: Noise) -> Floats:
    offsets = np.full(len(noise.live), np.median(live), float)
    offsets[noise.live] = live
    return offsets
