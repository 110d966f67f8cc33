"""The colour of the noise: its spectrum n, from the flattest patches at each brightness.

With spare channels, the patches are of what lies outside the span of the spectra. With none, they are the channels
themselves. Either may still hold signal, so their spectrum is taken to be n · (1 + S), where S falls at least as
fast as 1/k². Signal that passed for noise would be smoothed away, so noise is white unless it shows otherwise.
"""

from dataclasses import dataclass, replace

import numpy as np

from gmrf_unmix.detector.detail import tapered_spectra
from gmrf_unmix.model.arrays import Floats, Mask
from gmrf_unmix.model.noise_colour import REACH, NoiseColour

_LEAST_SIDE = 16
_LEAST_PATCHES = 8
_MOST_PATCHES = 1200  # over all series
_MOST_SERIES = 4
_FLATTEST = 0.4  # of the patches
_FAINT = 0.1  # the root mean square of log n, under which noise counts as white
_RINGS = np.array([0.075, 0.11, 0.16, 0.22, 0.3, 0.4, 0.5])  # inner radii, in cycles a pixel
_NEGLIGIBLE = 0.015  # of the mean power: a short cepstrum cannot follow a smear to zero
_OUTER = 0.4  # a radius beyond which optics let little through
_STRIPED = 3.0  # between directions, at a low frequency that no short smear affects
_SHARED = 0.5  # a correlation between channels, beyond what demosaicing gives their noise
_SKEWED = 0.8  # as photon noise is only at about one photon to each blot of the smear


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """The `power` of flat patches at each frequency, with its relative `error`."""

    rows: Floats
    columns: Floats
    power: Floats
    error: float
    skew: float  # of the detail in the brighter of them

    @property
    def radii(self) -> Floats:
        return np.hypot(self.rows, self.columns)


def fit_colour(patches: Floats, spectra: Floats, varying: Mask, redundancy: float) -> NoiseColour | None:
    """From the `varying` channels of (channel, patch, y, x), in which each pixel recurs `redundancy` times.

    None stands for white noise.
    """
    spectra = spectra[varying]
    (channels, count), total = spectra.shape, patches.shape[1]
    if min(patches.shape[2:]) < _LEAST_SIDE:
        return None
    spare = channels - count
    wanted = max(_MOST_PATCHES // (min(spare, _MOST_SERIES) or channels), 64)
    if total > wanted or not varying.all():
        patches = patches[np.ix_(varying, np.linspace(0, total - 1, min(total, wanted)).astype(int))]
    redundancy = max(redundancy * patches.shape[1] / total, 1)
    patches = patches * np.float32(1 / (float(np.abs(patches[:, :, ::8]).max()) or 1))
    levels = patches.mean(axis=(2, 3))
    if spare:
        seen = [_flat_spectrum(_outside_the_span(patches, spectra), levels.sum(axis=0), redundancy)]
    else:
        filled = zip(patches, levels, _vary_throughout(patches), strict=True)
        seen = [_flat_spectrum(each[None, kept], level[kept], redundancy) for each, level, kept in filled]
    # A single spare direction may be filled by a missing dye, and is then no better than none.
    *proven, pooled = (
        _cepstrum(each) if each and _is_smeared(each, sure=spare > 1) else None for each in (*seen, _pooled(seen))
    )
    known = [each for each in (*proven, pooled) if each is not None]
    if not known or (not spare and _channels_agree(patches)):
        return None
    cepstra = np.array([_borrowed(one, known) if own is None else own for one, own in zip(seen, proven, strict=True)])
    cepstra[np.linalg.norm(cepstra, axis=(1, 2)) < _FAINT] = 0
    if not cepstra.any():
        return None
    return NoiseColour(cepstra if spare else cepstra[np.maximum(np.cumsum(varying) - 1, 0)])


def _vary_throughout(patches: Floats) -> Mask:
    """Which of (..., y, x) have no constant quarter. A sliver of an object, alone in the dark, looks like a smear."""
    height, width = (side // 2 for side in patches.shape[-2:])
    quarters = [patches[..., y : y + height, x : x + width] for y in (0, height) for x in (0, width)]
    return np.asarray(np.all([(each != each[..., :1, :1]).any(axis=(-2, -1)) for each in quarters], axis=0))


def _pooled(spectra: list[_Spectrum | None]) -> _Spectrum | None:
    """Channels mostly share a colour, which together they may show where none does alone."""
    present = [each for each in spectra if each]
    if len(present) < 2:
        return None
    power = np.exp(np.mean([np.log(each.power) for each in present], axis=0))
    error = float(np.linalg.norm([each.error for each in present])) / len(present)
    return replace(present[0], power=power, error=error, skew=float(np.median([each.skew for each in present])))


def _channels_agree(patches: Floats) -> bool:
    """Whether even the plainer patches have much the same detail in two channels, as only signal does."""
    detail = patches[:, :, 2:, 2:] - patches[:, :, :-2, 2:] - patches[:, :, 2:, :-2] + patches[:, :, :-2, :-2]
    detail = detail.reshape(*patches.shape[:2], -1).swapaxes(0, 1)
    detail /= np.linalg.norm(detail, axis=2, keepdims=True) + np.finfo(detail.dtype).tiny
    return bool(np.triu(np.quantile(detail @ detail.mT, _FLATTEST / 2, axis=0), 1).max() > _SHARED)


def _outside_the_span(patches: Floats, spectra: Floats) -> Floats:
    """A few combinations (series, patch, y, x) of the channels, in which the spectra leave only noise."""
    channels, count = spectra.shape
    rows = patches[:, :, ::8].reshape(channels, -1, patches.shape[3])
    variances = np.square(np.diff(rows)).mean(axis=(1, 2), dtype=float)
    scales = np.sqrt(variances + 0.02 * variances.mean() + np.finfo(np.float32).tiny)
    outside = np.linalg.svd(spectra / scales[:, None])[0][:, count:].T / scales
    # A misfit takes up the strongest directions. The very weakest would be so by chance, or by holding nothing.
    rising = np.linalg.eigh(np.atleast_2d(np.cov(outside @ rows.mean(axis=2))))[1].T
    chosen = rising[: max(1, 2 * len(rising) // 3)][-_MOST_SERIES:]
    return np.tensordot((chosen @ outside).astype(patches.dtype), patches, 1)


def _flat_spectrum(series: Floats, levels: Floats, redundancy: float) -> _Spectrum | None:
    """A patch's even part says whether its odd part is flat, and the reverse: so the choice biases neither."""
    _, count, height, width = series.shape
    if count < _LEAST_PATCHES:
        return None
    rows, columns = np.meshgrid(np.fft.fftfreq(height), np.fft.rfftfreq(width), indexing="ij")
    cycles = np.hypot(rows, columns) * min(height, width)
    kept = cycles > 1.9  # the rest holds what leaks from the mean
    rows, columns, cycles = rows[kept], columns[kept], cycles[kept]
    centring = np.exp(1j * np.pi * (rows * (height - 1) + columns * (width - 1))).astype(np.complex64)
    spectra = tapered_spectra(series)[:, :, kept] * centring
    powers = np.square([spectra.real, spectra.imag])  # (part, series, patch, frequency)
    fine = (powers @ (np.hypot(rows, columns) > 0.2).astype(powers.dtype)).sum(axis=0)
    noisy = np.flatnonzero((fine > 1e-10).all(axis=0))
    if len(noisy) < _LEAST_PATCHES:
        return None
    fine = np.maximum(fine, 1e-10)
    activity = ((powers @ (cycles < 4.3).astype(powers.dtype)) / fine).mean(axis=1)[::-1]
    weights, skews = np.zeros(activity.shape), []
    for stratum in np.array_split(noisy[np.argsort(levels[noisy])], np.clip(len(noisy) // 24, 1, 8)):
        quiet, limit = np.quantile(activity[:, stratum], (_FLATTEST / 2, _FLATTEST))
        weights[:, stratum] = (activity[:, stratum] <= limit) / (quiet + 1e-6) ** 2
        skews.append(_skew(series[0, stratum[np.argsort(activity[:, stratum].sum(axis=0))[:8]]]))
    power = np.tensordot((weights[:, None] / weights.sum() / fine).astype(powers.dtype), powers, 3).astype(float)
    observations = weights.sum() ** 2 / np.sum(weights**2) / 2 * len(series) / max(redundancy / 3, 1)
    return _Spectrum(rows, columns, power / power.mean() + 1e-6, observations**-0.5, min(skews[len(skews) // 2 :]))


def _skew(patches: Floats) -> float:
    """Of each pixel's excess over the four that lie three pixels from it."""
    around = patches[:, :-6, 3:-3] + patches[:, 6:, 3:-3] + patches[:, 3:-3, :-6] + patches[:, 3:-3, 6:]
    excess = (patches[:, 3:-3, 3:-3] - around / 4).astype(float)
    return float(np.mean(excess**3) / (np.mean(excess**2) ** 1.5 + 1e-60))


def _binned(spectrum: _Spectrum, values: Floats) -> tuple[Floats, Floats]:
    """The means of `values` as (direction, ring), and the relative errors of the power there; NaN where empty."""
    directions = np.round(np.arctan2(spectrum.rows, spectrum.columns) / (np.pi / 4)).astype(int) % 4
    bins = directions * (len(_RINGS) + 1) + np.digitize(spectrum.radii, _RINGS)
    sums, counts = (np.bincount(bins, each, 4 * len(_RINGS) + 4).reshape(4, -1)[:, 1:] for each in (values, None))
    counts = np.where(counts, counts, np.nan)
    return sums / counts, spectrum.error * np.sqrt(4 / counts)  # the taper makes about four frequencies alike


def _unevenness(spectrum: _Spectrum, colour: Floats | float = 1.0) -> float:
    """The factor by which the outermost power over `colour` varies, beyond chance."""
    logs, errors = (each[:, _RINGS >= _OUTER] for each in _binned(spectrum, np.log(spectrum.power / colour)))
    return float(np.exp(np.nanmax(logs - 2 * errors) - np.nanmin(logs + 2 * errors)))


def _is_smeared(spectrum: _Spectrum, *, sure: bool) -> bool:
    """Whether it could not be of white noise and signal. With `sure`, it holds little signal anyway."""
    power, errors = _binned(spectrum, spectrum.power)
    if sure:
        return bool(np.nanmax(power * (1 - 2 * errors)) > 1.15 * np.nanmin(power * (1 + 2 * errors)))
    squares, white = _binned(spectrum, spectrum.radii**2)[0], np.nanmin(power)
    least, most = ((power * (1 + sign * (0.05 + 2 * errors)) - white) * squares for sign in (-1, 1))
    too_level_for_signal = (least > 1.3 * np.fmin.accumulate(most, axis=1)).any()
    striped = np.nanmax(power[:, 1]) > _STRIPED * np.nanmin(power[:, 1])
    # Crowded spots also have a level spectrum, but are skewed, and sink into white noise before the finest detail.
    spots = _unevenness(spectrum) < 1.25 or spectrum.skew > _SKEWED
    return bool(too_level_for_signal and not striped and not spots)


def _cepstrum(spectrum: _Spectrum) -> Floats:
    """log n, for the signal S that fits best. Where S is large, the spectrum says little about n."""
    dy, dx = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)[:, (2 * REACH + 1) ** 2 // 2 :]
    design = 2 * np.cos(2 * np.pi * (np.outer(spectrum.rows, dy) + np.outer(spectrum.columns, dx)))
    # Smears are short, and mostly along the axes.
    precisions = np.diag((np.where(dy * dx, 4, 1) * (dy**2 + dx**2)) ** 2 + 1e-4)
    knees, exponents = np.meshgrid([0, *np.geomspace(0.03, 0.5, 20)], [2, 3, 4])
    signals = (knees.reshape(-1, 1) / spectrum.radii) ** exponents.reshape(-1, 1)
    noises = spectrum.power / (1 + signals)
    noises /= noises.mean(axis=1, keepdims=True)

    def fitted(values: Floats, weights: Floats) -> Floats:
        return np.linalg.solve((design.T * weights) @ design + precisions, ((values * weights) @ design).T).T

    # Signal shows best at the few low frequencies, so in choosing it every octave counts alike.
    by_octave, logs = 4 / (spectrum.radii**2 + 0.01), np.log(noises + 10 * _NEGLIGIBLE)
    costs = (logs * (logs - fitted(logs, by_octave) @ design.T)) @ by_octave
    # Too much signal would leave noise that rises with frequency, which no smear makes it do.
    low, middle, high = (noises[:, np.abs(spectrum.radii - each) < 0.06].mean(axis=1) for each in (0.06, 0.18, 0.3))
    falling = (low > (0.97 - spectrum.error / 2) * middle) & (middle > high)
    best = np.argmin(np.where(falling | (knees.ravel() == 0), costs, np.inf))
    share = signals[best] / (1 + signals[best])
    terms = fitted(np.log(noises[best] + _NEGLIGIBLE), 1 / (4 * spectrum.error**2 + 0.02 + share**2 / 4))
    return np.concatenate([terms[:0:-1], [0], terms[1:]]).reshape(2 * REACH + 1, -1)


def _borrowed(spectrum: _Spectrum | None, others: list[Floats]) -> Floats:
    """For a channel too full of signal to show its noise: another's colour, if that evens out its finest detail."""
    white = np.zeros((2 * REACH + 1,) * 2)
    if spectrum is None or not others:
        return white

    def unevenness(cepstrum: Floats) -> float:
        (rows, row), (columns, column) = (
            np.unique(each, return_inverse=True) for each in (spectrum.rows, spectrum.columns)
        )
        return _unevenness(spectrum, NoiseColour(cepstrum[None]).power(rows, columns)[0, row, column])

    best = min(others, key=unevenness)
    return best if unevenness(best) < min(unevenness(white) ** 0.5, unevenness(white) / 1.2) else white
