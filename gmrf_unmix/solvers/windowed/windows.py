"""The Sylvester solve in overlapping windows, each with its own noise and its own prior strength.

In a window, the least-squares maps z are the true maps plus noise of covariance C_k at frequency k. With prior
variances p_k = 1/m_k, algorithm 1 at γ = 0 becomes

    ĥ_k = μ_k + diag(p_k) (C_k + diag(p_k))⁻¹ (ẑ_k − μ_k)

which also holds where C is singular, as it is on the simplex. The prior's mean μ is a share of an earlier
estimate, if there is one. Each window keeps its mean.
"""

from typing import NamedTuple

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.native.kernel import inlined, kernel
from gmrf_unmix.native.lanes import LANES, Lanes, as_lanes, lanes_in, maximum, scratch, where_positive
from gmrf_unmix.solvers import ldl
from gmrf_unmix.solvers.windowed import depth as along_depth
from gmrf_unmix.solvers.windowed.noise import NoiseWork, WindowNoise, colour_covariance, noise_covariance, noise_work
from gmrf_unmix.solvers.windowed.transform import Transform, analyse, synthesise, transform_for

_LEAST_VARIANCE = 1e-5  # of the prior, as a share of the noise's: keeps float32 systems solvable
_RIDGE = 1e-4  # on the posterior, which rounding could leave indefinite when spectra are nearly dependent
_CHUNK = 2**20  # pixels that are transformed along the depth at once
_SCATTERED = 0.1  # what it costs when the lanes lie in different planes
_SCEPTICISM = 0.5  # degrees of freedom added to each fit of a scale, which favours no signal over a faint one


class Stage(NamedTuple):
    """One pass over the image."""

    size: int
    shapes: Floats  # (depth, frequency, component): each prior's variance at scale 1
    colours: Floats  # (frequency, colour): the noise's power, with no colour if it is white
    boosts: Floats  # (component,): multiply the prior variances once they are found
    kept: Floats  # (component,): the share of the guide that is the prior's mean
    blur: float  # how much of the guide's energy is spread out again in the prior's own shape
    rising: Array  # the frequencies, from the lowest up
    fits: Array  # how many of them each step of the fit uses; with none, the scales are the guide's, or else 1

    @property
    def window(self) -> tuple[int, int, int]:
        return len(self.shapes), self.size, self.size


class _Windows(NamedTuple):
    starts: Array  # (batch, term, lane): each window's first pixel, counted along one component
    weights: Floats  # (batch, lane)
    to_level: float  # takes the mean of the first term to that of the planes


class _Work(NamedTuple):
    """Working space for 16 windows, in Lanes."""

    data: Floats  # (frequency, real or imaginary, component), as is the guide
    guide: Floats
    parts: Floats  # (colour, d, d)
    covariance: Floats  # (d, d), as are the next three
    factors: Floats
    inverse: Floats
    posterior: Floats
    means: Floats  # (d,), as are the rest
    levels: Floats
    scales: Floats
    variances: Floats
    energy: Floats
    freedom: Floats
    real: Floats
    imaginary: Floats
    diagonal: Floats
    noise: NoiseWork


def _work(stage: Stage, noise: WindowNoise) -> _Work:
    _, frequencies, count = stage.shapes.shape
    spectra, matrices, vectors = [(frequencies, 2, count)] * 2, [(count, count)] * 4, [(count,)] * 9
    shapes = (*spectra, (stage.colours.shape[1], count, count), *matrices, *vectors)
    return _Work._make([*(scratch(*shape) for shape in shapes), noise_work(noise)])


def smooth(
    noisy: Floats, guide: Floats | None, stage: Stage, noise: WindowNoise, margins: Array, *, spread: bool
) -> tuple[Floats, Floats]:
    """Denoise float32 (component, plane, y, x) maps, in all windows that keep these `margins` from their borders.

    The prior variances are fitted by maximum likelihood, or follow `guide`, an earlier estimate. Returns
    the maps, whole from half a window further in, and with `spread` each window's posterior covariance at a
    pixel, as (d, d, window's plane, row, column).
    """
    count, _, height, width = noisy.shape
    firsts, rows, columns = (
        np.arange(margin, length - margin - size + 1, size // 2 or 1)
        for margin, length, size in zip(margins, noisy.shape[1:], stage.window, strict=True)
    )
    corners, depth = (rows[:, None] * width + columns).ravel(), len(stage.shapes)
    if depth == 1:
        starts = firsts[:, None] * height * width + corners
        maps, covariances = _smooth_terms(noisy, guide, starts, stage, noise, spread=spread)
        return maps, covariances.reshape(count, count, len(firsts) * spread, len(rows), len(columns))

    analysis, synthesis = (each(depth).astype(np.float32) for each in (along_depth.analysis, along_depth.synthesis))
    maps, found = np.zeros(noisy.shape, noisy.dtype), []
    for chunk in np.array_split(firsts, min(-(-len(firsts) * depth * height * width // _CHUNK), len(firsts))):
        data, expected = (None if each is None else _terms(each, chunk, analysis) for each in (noisy, guide))
        assert data is not None
        starts = np.arange(len(chunk))[:, None] * depth * height * width + corners
        terms, covariances = _smooth_terms(data, expected, starts, stage, noise, spread=spread)
        for first, each in zip(chunk, terms.reshape(count, len(chunk), depth, -1).swapaxes(0, 1), strict=True):
            maps[:, first : first + depth] += (synthesis @ each).reshape(count, depth, height, width)
        found.append(covariances)
    return maps, np.concatenate(found, axis=2).reshape(count, count, len(firsts) * spread, len(rows), len(columns))


def _terms(maps: Floats, firsts: Array, analysis: Floats) -> Floats:
    """Transform the runs of planes that start at `firsts`, and lay their terms one after another."""
    (count, planes, height, width), depth = maps.shape, len(analysis)
    terms = np.empty((count, len(firsts), depth, height * width), maps.dtype)
    for number, first in enumerate(firsts):
        np.matmul(analysis, maps.reshape(count, planes, -1)[:, first : first + depth], out=terms[:, number])
    return terms.reshape(count, -1, height, width)


def _smooth_terms(
    noisy: Floats, guide: Floats | None, starts: Array, stage: Stage, noise: WindowNoise, *, spread: bool
) -> tuple[Floats, Floats]:
    """A window's first term is at one of `starts` (plane, corner), and the rest are in the planes after it."""
    (count, _, height, width), depth = noisy.shape, len(stage.shapes)
    # A batch is of one plane, or of one corner: so equal planes are summed in the same order, and stay equal.
    by_corner = -len(starts) % LANES / len(starts) < -starts.shape[1] % LANES / starts.shape[1] - _SCATTERED
    groups = starts.T if by_corner else starts
    padding = ((0, 0), (0, -groups.shape[1] % LANES))  # spare lanes repeat windows, with no weight
    windows = _Windows(
        np.pad(np.ascontiguousarray(groups), padding, "wrap").reshape(-1, 1, LANES)
        + np.arange(depth)[:, None] * height * width,
        np.pad(np.ones(groups.shape, np.float32), padding).reshape(-1, LANES),
        float(1 / along_depth.analysis(depth)[0].sum()),
    )
    maps = np.zeros(noisy.shape, noisy.dtype)
    covariances = np.zeros((count, count, len(windows.weights) * spread, LANES), np.float32)
    tall = noisy.reshape(count, -1, width)
    _smooth_windows(
        tall,
        tall[:0] if guide is None else guide.reshape(tall.shape),
        windows,
        stage,
        noise,
        transform_for(stage.size),
        _work(stage, noise),
        maps.reshape(tall.shape),
        covariances,
    )
    grouped = covariances.reshape(count, count, len(groups), -1)[..., : groups.shape[1]]
    return maps, (grouped.swapaxes(2, 3) if by_corner else grouped).reshape(count, count, -1)


@kernel
def _smooth_windows(
    noisy: Floats,
    guide: Floats,
    windows: _Windows,
    stage: Stage,
    noise: WindowNoise,
    transform: Transform,
    work: _Work,
    maps: Floats,
    covariances: Floats,
) -> None:
    count, guided, spreads = len(noisy), len(guide) > 0, as_lanes(covariances)
    (batches, depth, _), with_spread, own = windows.starts.shape, spreads.size > 0, _in_lanes(work, count)
    for batch in range(batches):
        for term in range(depth):
            starts = windows.starts[batch, term]
            # A guide's window means come last and stay: they are less noisy than the data's own.
            for source in range(1 + guided):
                analyse(guide if source else noisy, starts, transform, own.guide if source else own.data, own.means)
            if term == 0:
                _start_window(stage, noise, windows.to_level, own)
            # With the usual numbers of maps spelled out, the d×d loops unroll and take half the time.
            if count == 2:
                _solve_window(stage, term, guided, with_spread, _in_lanes(work, 2))
            elif count == 3:
                _solve_window(stage, term, guided, with_spread, _in_lanes(work, 3))
            elif count == 4:
                _solve_window(stage, term, guided, with_spread, _in_lanes(work, 4))
            elif count == 5:
                _solve_window(stage, term, guided, with_spread, _in_lanes(work, 5))
            else:
                _solve_window(stage, term, guided, with_spread, own)
            synthesise(own.data, own.means, as_lanes(windows.weights)[batch], transform, starts, maps)
        if with_spread:
            for i in range(count):
                spreads[i, i, batch] = own.posterior[i, i] * (1 + _RIDGE)
                for j in range(i):
                    spreads[i, j, batch] = spreads[j, i, batch] = own.posterior[i, j]


@inlined
def _in_lanes(work: _Work, count: int) -> _Work:
    spectra, square, vector = (len(work.data), 2, count), (count, count), (count,)
    return _Work(
        data=lanes_in(work.data, spectra),
        guide=lanes_in(work.guide, spectra),
        parts=lanes_in(work.parts, (len(work.parts), count, count)),
        covariance=lanes_in(work.covariance, square),
        factors=lanes_in(work.factors, square),
        inverse=lanes_in(work.inverse, square),
        posterior=lanes_in(work.posterior, square),
        means=lanes_in(work.means, vector),
        levels=lanes_in(work.levels, vector),
        scales=lanes_in(work.scales, vector),
        variances=lanes_in(work.variances, vector),
        energy=lanes_in(work.energy, vector),
        freedom=lanes_in(work.freedom, vector),
        real=lanes_in(work.real, vector),
        imaginary=lanes_in(work.imaginary, vector),
        diagonal=lanes_in(work.diagonal, vector),
        noise=work.noise,
    )


@inlined
def _start_window(stage: Stage, noise: WindowNoise, to_level: float, work: _Work) -> None:
    """The noise at the window's level, and the posterior of its mean, which is not smoothed."""
    count = len(work.means)
    for i in range(count):
        work.levels[i] = work.means[i] * to_level
    noise_covariance(noise, work.levels, work.noise, work.covariance, work.parts)
    colour_covariance(work.parts, stage.colours[0], work.covariance)
    for i in range(count):
        for j in range(i + 1):
            work.posterior[i, j] = work.covariance[i, j] * (2 / stage.size**2)


@inlined
def _solve_window(stage: Stage, term: int, guided: bool, with_spread: bool, work: _Work) -> None:
    for k in range(len(work.data) * guided):
        for part in range(2):
            for i in range(len(work.means)):
                work.data[k, part, i] -= work.guide[k, part, i] * stage.kept[i]
    follows_guide = guided and len(stage.fits) == 0
    if follows_guide:
        _scales_of_guide(work.guide, stage.shapes[term], stage.blur, work.scales)
    else:
        _fit_scales(stage, stage.shapes[term], work)
    _solve_frequencies(stage, term, follows_guide, with_spread, work)


@inlined
def _solve_frequencies(stage: Stage, term: int, guided: bool, with_spread: bool, work: _Work) -> None:
    """Replace ẑ − μ by ĥ, and add to the posterior covariance."""
    data, guide, parts = work.data, work.guide, work.parts
    covariance, factors, inverse = work.covariance, work.factors, work.inverse
    scales, variances = work.scales, work.variances
    count, shapes, boosts, kept = len(scales), stage.shapes[term], stage.boosts, stage.kept
    for k in range(len(data)):
        colour_covariance(parts, stage.colours[k], covariance)
        for i in range(count):
            variance = scales[i] * shapes[k, i] + _LEAST_VARIANCE * covariance[i, i]
            if guided:
                variance += _power(guide, k, i)
            variances[i] = variance * boosts[i]
        ldl.factor(covariance, variances, factors)
        ldl.solve_pair(factors, data[k], data[k, 0], data[k, 1])
        for part in range(2):
            values, expected = data[k, part], guide[k, part]
            for i in range(count):
                values[i] = values[i] * variances[i] + expected[i] * kept[i]
        if with_spread:
            ldl.invert(factors, inverse)
            _add_posterior(work.posterior, covariance, variances, inverse, count / stage.shapes.size)


@inlined
def _fit_scales(stage: Stage, shapes: Floats, work: _Work) -> None:
    """Maximise the marginal likelihood over 1/λ_i: scale ← prior energy ÷ effective degrees of freedom."""
    data, parts, covariance = work.data, work.parts, work.covariance
    scales, variances, factors = work.scales, work.variances, work.factors
    energy, freedom, diagonal = work.energy, work.freedom, work.diagonal
    real, imaginary = work.real, work.imaginary
    count, fitting = len(scales), len(stage.fits) > 0
    lowest = stage.rising[: stage.fits[0] if fitting else 1]
    colour_covariance(parts, stage.colours[lowest[len(lowest) // 2]], covariance)
    for i in range(count):
        # The start is the power in excess of the noise's, and at least what chance would leave.
        excess, expected = -len(lowest) * covariance[i, i], 0.0
        for k in lowest:
            excess += _power(data, k, i)
            expected += shapes[k, i]
        start = maximum(excess, 0.3 * len(lowest) ** 0.5 * covariance[i, i]) / expected
        scales[i] = start if fitting else start * 0 + 1
    for used in stage.fits:
        for i in range(count):
            energy[i] = freedom[i] = scales[i] * 0
        for k in stage.rising[:used]:
            colour_covariance(parts, stage.colours[k], covariance)
            for i in range(count):
                variances[i] = scales[i] * shapes[k, i] + _LEAST_VARIANCE * covariance[i, i]
            ldl.factor(covariance, variances, factors)
            ldl.solve_pair(factors, data[k], real, imaginary)
            ldl.inverse_diagonal(factors, diagonal)
            for i in range(count):
                energy[i] += variances[i] * (real[i] * real[i] + imaginary[i] * imaginary[i])
                freedom[i] += variances[i] * diagonal[i]
        for i in range(count):
            scales[i] *= energy[i] / (freedom[i] + _SCEPTICISM)


@inlined
def _scales_of_guide(guide: Array, shapes: Floats, blur: float, scales: Array) -> None:
    total, count = len(shapes), len(scales)
    for i in range(count):
        energy = guide[0, 0, i] * 0
        for k in range(total):
            energy += _power(guide, k, i) * (1 / shapes[k, i])
        scales[i] = energy * (blur / total)


@inlined
def _power(coefficients: Array, k: int, i: int) -> Lanes:
    return coefficients[k, 0, i] * coefficients[k, 0, i] + coefficients[k, 1, i] * coefficients[k, 1, i]


@inlined
def _add_posterior(posterior: Array, covariance: Array, variances: Array, inverse: Array, share: float) -> None:
    """Add a share of P − P (C + P)⁻¹ P. Where P is large its diagonal cancels, and P (C + P)⁻¹ C does not."""
    for i in range(len(variances)):
        weight = variances[i] * share
        for j in range(i):
            posterior[i, j] -= weight * inverse[i, j] * variances[j]
        kept = inverse[i, 0] * covariance[i, 0]
        for j in range(1, len(variances)):
            kept += inverse[i, j] * covariance[i, j]
        kept = where_positive(variances[i] - covariance[i, i], kept, 1 - variances[i] * inverse[i, i])
        posterior[i, i] += weight * maximum(kept, 0)
