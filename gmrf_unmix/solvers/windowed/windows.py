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
from gmrf_unmix.native.lanes import LANES, Lanes, as_lanes, maximum, scratch, where_positive
from gmrf_unmix.solvers import ldl
from gmrf_unmix.solvers.windowed.noise import NoiseWork, WindowNoise, colour_covariance, noise_covariance, noise_work
from gmrf_unmix.solvers.windowed.transform import Transform, analyse, synthesise, transform_for

_LEAST_VARIANCE = 1e-5  # of the prior, as a share of the noise's: keeps float32 systems solvable
_RIDGE = 1e-4  # on the posterior, which rounding could leave indefinite when spectra are nearly dependent
_SCEPTICISM = 0.5  # degrees of freedom added to each fit of a scale, which favours no signal over a faint one


class Stage(NamedTuple):
    """One pass over the image."""

    size: int
    shapes: Floats  # (frequency, component): each prior's variance at scale 1
    colours: Floats  # (frequency, colour): the noise's power, with no colour if it is white
    boosts: Floats  # (component,): multiply the prior variances once they are found
    kept: Floats  # (component,): the share of the guide that is the prior's mean
    blur: float  # how much of the guide's energy is spread out again in the prior's own shape
    rising: Array  # the frequencies, from the lowest up
    fits: Array  # how many of them each step of the fit uses; with no step and no guide, the scales are 1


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
    scales: Floats
    variances: Floats
    energy: Floats
    freedom: Floats
    real: Floats
    imaginary: Floats
    diagonal: Floats
    noise: NoiseWork


def _work(stage: Stage, noise: WindowNoise) -> _Work:
    frequencies, count = stage.shapes.shape
    spectra, matrices, vectors = [(frequencies, 2, count)] * 2, [(count, count)] * 4, [(count,)] * 8
    shapes = (*spectra, (stage.colours.shape[1], count, count), *matrices, *vectors)
    return _Work._make([*(scratch(*shape) for shape in shapes), noise_work(noise)])


def smooth(
    noisy: Floats, guide: Floats | None, stage: Stage, noise: WindowNoise, margin: int, *, spread: bool
) -> tuple[Floats, Floats]:
    """Denoise float32 (component, y, x) maps, in all windows that keep `margin` pixels from their border.

    The prior variances follow `guide`, an earlier estimate, or else are fitted by maximum likelihood. Returns
    the maps, whole from half a window further in, and with `spread` each window's posterior covariance at a
    pixel, as (d, d, window row, window column).
    """
    count, height, width = noisy.shape
    rows, columns = (np.arange(margin, side - margin - stage.size + 1, stage.size // 2) for side in (height, width))
    total = len(rows) * len(columns)
    batches = -(-total // LANES)
    # Spare lanes repeat windows, with no weight.
    starts = np.resize(rows[:, None] * width + columns, (batches, LANES))
    weights = (np.arange(batches * LANES) < total).astype(np.float32).reshape(batches, LANES)
    maps = np.zeros_like(noisy)
    covariances = np.zeros((count, count, batches * spread, LANES), np.float32)
    no_guide = noisy[:0]
    _smooth_windows(
        noisy,
        no_guide if guide is None else guide,
        starts,
        weights,
        stage,
        noise,
        transform_for(stage.size),
        _work(stage, noise),
        maps,
        covariances,
    )
    return maps, covariances.reshape(count, count, -1)[..., :total].reshape(
        count, count, len(rows) * spread, len(columns)
    )


@kernel
def _smooth_windows(
    noisy: Floats,
    guide: Floats,
    starts: Array,
    weights: Floats,
    stage: Stage,
    noise: WindowNoise,
    transform: Transform,
    work: _Work,
    maps: Floats,
    covariances: Floats,
) -> None:
    data, guide_data, parts = as_lanes(work.data), as_lanes(work.guide), as_lanes(work.parts)
    covariance, factors, inverse = as_lanes(work.covariance), as_lanes(work.factors), as_lanes(work.inverse)
    means, scales, variances = as_lanes(work.means), as_lanes(work.scales), as_lanes(work.variances)
    posterior, spreads = as_lanes(work.posterior), as_lanes(covariances)
    count, guided, with_spread = len(noisy), len(guide) > 0, spreads.size > 0
    for batch in range(len(starts)):
        # A guide's window means come last and stay: they are less noisy than the data's own.
        for source in range(1 + guided):
            analyse(guide if source else noisy, starts[batch], transform, guide_data if source else data, means)
        noise_covariance(noise, means, work.noise, covariance, parts)
        if guided:
            _scales_of_guide(guide_data, stage, scales)
        else:
            _fit_scales(stage, work)
        colour_covariance(parts, stage.colours[0], covariance)
        for i in range(count):
            for j in range(i + 1):
                posterior[i, j] = covariance[i, j] * (2 / stage.size**2)  # the window's mean is not smoothed
        for k in range(len(data)):
            colour_covariance(parts, stage.colours[k], covariance)
            for i in range(count):
                variance = scales[i] * stage.shapes[k, i] + _LEAST_VARIANCE * covariance[i, i]
                if guided:
                    variance += _power(guide_data, k, i)
                variances[i] = variance * stage.boosts[i]
            ldl.factor(covariance, variances, factors)
            for part in range(2):
                values, expected = data[k, part], guide_data[k, part]
                for i in range(count):
                    values[i] -= expected[i] * stage.kept[i]
                ldl.solve(factors, values, values)
                for i in range(count):
                    values[i] = values[i] * variances[i] + expected[i] * stage.kept[i]
            if with_spread:
                ldl.invert(factors, inverse)
                _add_posterior(posterior, covariance, variances, inverse, 1 / len(data))
        synthesise(data, means, as_lanes(weights)[batch], transform, starts[batch], maps)
        if with_spread:
            for i in range(count):
                spreads[i, i, batch] = posterior[i, i] * (1 + _RIDGE)
                for j in range(i):
                    spreads[i, j, batch] = spreads[j, i, batch] = posterior[i, j]


@inlined
def _fit_scales(stage: Stage, work: _Work) -> None:
    """Maximise the marginal likelihood over 1/λ_i: scale ← prior energy ÷ effective degrees of freedom."""
    data, parts, covariance = as_lanes(work.data), as_lanes(work.parts), as_lanes(work.covariance)
    scales, variances, factors = as_lanes(work.scales), as_lanes(work.variances), as_lanes(work.factors)
    energy, freedom, diagonal = as_lanes(work.energy), as_lanes(work.freedom), as_lanes(work.diagonal)
    real, imaginary = as_lanes(work.real), as_lanes(work.imaginary)
    count, fitting = len(scales), len(stage.fits) > 0
    lowest = stage.rising[: stage.fits[0] if fitting else 1]
    colour_covariance(parts, stage.colours[lowest[len(lowest) // 2]], covariance)
    for i in range(count):
        # The start is the power in excess of the noise's, and at least what chance would leave.
        excess, expected = -len(lowest) * covariance[i, i], 0.0
        for k in lowest:
            excess += _power(data, k, i)
            expected += stage.shapes[k, i]
        start = maximum(excess, 0.3 * len(lowest) ** 0.5 * covariance[i, i]) / expected
        scales[i] = start if fitting else start * 0 + 1
    for used in stage.fits:
        for i in range(count):
            energy[i] = freedom[i] = scales[i] * 0
        for k in stage.rising[:used]:
            colour_covariance(parts, stage.colours[k], covariance)
            for i in range(count):
                variances[i] = scales[i] * stage.shapes[k, i] + _LEAST_VARIANCE * covariance[i, i]
            ldl.factor(covariance, variances, factors)
            ldl.solve(factors, data[k, 0], real)
            ldl.solve(factors, data[k, 1], imaginary)
            ldl.inverse_diagonal(factors, diagonal)
            for i in range(count):
                energy[i] += variances[i] * (real[i] * real[i] + imaginary[i] * imaginary[i])
                freedom[i] += variances[i] * diagonal[i]
        for i in range(count):
            scales[i] *= energy[i] / (freedom[i] + _SCEPTICISM)


@inlined
def _scales_of_guide(guide: Array, stage: Stage, scales: Array) -> None:
    total, count = stage.shapes.shape
    for i in range(count):
        energy = guide[0, 0, i] * 0
        for k in range(total):
            energy += _power(guide, k, i) * (1 / stage.shapes[k, i])
        scales[i] = energy * (stage.blur / total)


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
