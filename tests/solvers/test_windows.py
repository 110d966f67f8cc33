"""The compiled window solve against the same formulas in plain NumPy."""

import numpy as np
import pytest

from gmrf_unmix.model.gmrf import half_plane_kernel, roughness
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.solvers.least_squares import CELL, LeastSquares
from gmrf_unmix.solvers.windowed import depth
from gmrf_unmix.solvers.windowed.noise import window_noise
from gmrf_unmix.solvers.windowed.transform import fine_frequencies, rising_frequencies, window_spectrum
from gmrf_unmix.solvers.windowed.windows import Stage, smooth
from tests.scenes import draw_field, dyes, mix

SPECTRA = dyes(5, 3)
NOISE = Noise("auto", np.linspace(1, 2, 5), np.full(5, 0.5), np.full(5, 0.1), np.full(5, 8.0), np.ones(5, bool))


def waves(size):
    """(coefficient, y, x): tapered complex exponentials, in the kernel's order."""
    positions, steps = np.arange(size) - (size - 1) / 2, (np.arange(size // 2) + 0.5) / size
    taper = np.outer(*[np.cos(np.pi * positions / size)] * 2)
    frequencies = [(fy, sign * fx) for fx in steps for fy in steps for sign in (1, -1)]
    phases = np.array([fy * positions[:, None] + fx * positions for fy, fx in frequencies])
    return np.exp(2j * np.pi * phases) * taper / np.linalg.norm(taper), taper


def plain_window(window, guide, stage, level=None):
    basis, taper = waves(stage.size)

    def analyse(maps):
        mean = np.tensordot(maps, taper**2 / np.sum(taper**2), 2)
        return mean, np.einsum("kyx,iyx->ki", basis, maps - mean[:, None, None])

    mean, data = analyse(window)
    if guide is not None:
        mean, guide = analyse(guide)
    variance = NOISE.variance_at(SPECTRA @ (mean if level is None else level))
    covariance = np.linalg.inv((SPECTRA.T / variance) @ SPECTRA)
    operator = covariance @ (SPECTRA.T / variance)
    powers = stage.colours if stage.colours.size else np.ones((len(data), 1))
    covariance = np.einsum("ic,kc,jc->kij", operator, powers * variance, operator)
    noise, shapes = np.einsum("kii->ki", covariance), stage.shapes[0]

    def solve(variances):
        inverses = np.linalg.inv(covariance + variances[:, :, None] * np.eye(3))
        return inverses, np.einsum("kij,kj->ki", inverses, data)

    if guide is None:
        first = stage.rising[: stage.fits[0]]
        typical = noise[first[len(first) // 2]]
        excess = np.maximum((np.abs(data[first]) ** 2 - typical).sum(axis=0), 0.3 * np.sqrt(len(first)) * typical)
        scales = excess / shapes[first].sum(axis=0)
        for used in (stage.rising[:number] for number in stage.fits):
            inverses, weighted = solve(variances := scales * shapes + 1e-5 * noise)
            freedom = (variances * np.einsum("kii->ki", inverses))[used].sum(axis=0)
            scales = scales * (variances * np.abs(weighted) ** 2)[used].sum(axis=0) / (freedom + 0.5)
        variances = scales * shapes + 1e-5 * noise
    else:
        variances = np.abs(guide) ** 2 + 0.3 * np.mean(np.abs(guide) ** 2 / shapes, axis=0) * shapes + 1e-5 * noise
    # Algorithm 1 as the paper writes it, with the Gram matrix and m = 1/variance.
    precisions, expected = 1 / (variances * stage.boosts), 0 if guide is None else guide * stage.kept
    posteriors = np.linalg.inv(np.linalg.inv(covariance) + np.eye(3) * precisions[:, :, None])
    pulls = np.linalg.solve(covariance, data[..., None])[..., 0] + precisions * expected
    solved = np.einsum("kij,kj->ki", posteriors, pulls)
    detail = np.einsum("kyx,ki->iyx", basis.conj(), solved).real / 2
    detail -= detail.sum(axis=(1, 2), keepdims=True) * taper**2 / np.sum(taper**2)
    return detail + mean[:, None, None] * taper**2, posteriors.mean(axis=0) + 2 * covariance[0] / stage.size**2


@pytest.mark.parametrize(
    ("size", "guided", "colours"), [(32, False, 0), (8, False, 1), (8, False, 5), (16, True, 0), (8, True, 5)]
)
def test_compiled_windows_match_the_formulas(size, guided, colours):
    rng = np.random.default_rng(size)
    shape, step = (3, 2 * size, 7 * size // 2 + size), size // 2
    truth = 20 + np.cumsum(rng.standard_normal(shape), axis=2)
    noisy = (truth + 4 * rng.standard_normal(shape)).astype(np.float32)
    guide = truth.astype(np.float32) if guided else None
    shapes = rng.uniform(0.2, 5, (size**2 // 2, 3)).astype(np.float32)
    powers = rng.uniform(0.3, 3, (len(shapes), colours)).astype(np.float32)
    boosts, kept = np.float32([1.3, 1, 0.4]), np.float32([0, 0.3, 0.8]) * guided
    stage = Stage(
        size,
        shapes[None],
        powers,
        boosts,
        kept,
        0.3,
        rising_frequencies(size),
        np.array([8, 16, 32])[: 3 * (not guided)],
    )
    root = np.linalg.cholesky(LeastSquares(SPECTRA, NOISE).covariance)

    planes = (None if each is None else each[:, None] for each in (noisy, guide))
    maps, covariances = smooth(*planes, stage, window_noise(SPECTRA, NOISE, root, root), (0, 0, 0), spread=True)
    maps, covariances = maps[:, 0], covariances[:, :, 0]

    expected = np.zeros(shape)
    for row, column in np.ndindex(covariances.shape[2:]):
        window = np.s_[:, row * step : row * step + size, column * step : column * step + size]
        solved, covariance = plain_window(noisy[window].astype(float), guide[window] if guided else None, stage)
        expected[window] += solved
        np.testing.assert_allclose(covariances[..., row, column], covariance, rtol=2e-3, atol=1e-4)
    assert covariances.shape[2:] == (3, 8)
    np.testing.assert_allclose(maps, expected, atol=2e-3)


@pytest.mark.parametrize("count", range(2, 8))
def test_each_number_of_maps_is_solved_alike(count):
    """Maps in channels of their own are independent, so each comes out as it does alone."""
    rng = np.random.default_rng(count)
    noisy, shapes = rng.uniform(10, 30, (count, 1, 16, 24)).astype(np.float32), rng.uniform(1, 9, (1, 32, count))

    def solved(own):
        ones, eye = np.ones(len(own), np.float32), np.eye(len(own))
        noise = window_noise(eye, Noise("auto", ones, ones, ones, ones, ones > 0), eye, eye)
        own_shapes, white = np.ascontiguousarray(shapes[..., own], np.float32), np.empty((32, 0), np.float32)
        first = Stage(8, own_shapes, white, ones, 0 * ones, 0.3, rising_frequencies(8), np.array([8, 16]))
        guide, _ = smooth(noisy[own], None, first, noise, (0, 0, 0), spread=False)
        later = first._replace(fits=first.fits[:0], kept=ones / 2)
        maps, covariances = smooth(noisy[own], guide, later, noise, (0, 0, 0), spread=True)
        return np.c_[maps.reshape(len(own), -1), np.einsum("ii...->i...", covariances).reshape(len(own), -1)]

    np.testing.assert_allclose(solved([*range(count)]), [solved([i])[0] for i in range(count)], rtol=1e-3)


def test_deep_windows_are_single_planes_between_two_transforms():
    rng = np.random.default_rng(0)
    noisy = (20 + 4 * rng.standard_normal((3, 12, 8, 8))).astype(np.float32)
    shapes, ones = rng.uniform(0.2, 5, (8, 32, 3)).astype(np.float32), np.ones(3, np.float32)
    stage = Stage(
        8, shapes, np.empty((32, 0), np.float32), ones, 0 * ones, 0.3, rising_frequencies(8), np.array([8, 16])
    )
    root = np.linalg.cholesky(LeastSquares(SPECTRA, NOISE).covariance)
    maps, _ = smooth(noisy, None, stage, window_noise(SPECTRA, NOISE, root, root), (0, 0, 0), spread=False)

    expected = np.zeros(noisy.shape)
    for first in (0, 4):
        terms = np.einsum("tz,izyx->tiyx", depth.analysis(8), noisy[:, first : first + 8])
        level = np.average(
            noisy[:, first : first + 8], axis=(1, 2, 3), weights=np.multiply.outer(depth.taper(8), waves(8)[1]) ** 2
        )
        solved = [
            plain_window(each, None, stage._replace(shapes=own[None]), level)[0]
            for each, own in zip(terms, shapes, strict=True)
        ]
        expected[:, first : first + 8] += np.einsum("zt,tiyx->izyx", depth.synthesis(8), solved)
    np.testing.assert_allclose(maps, expected, atol=2e-3)


def test_the_terms_of_a_deep_window_have_the_variances_of_a_markov_chain():
    covariance = 0.8 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    np.testing.assert_allclose(
        depth.term_powers(8, np.array(0.8)), np.diag(depth.analysis(8) @ covariance @ depth.analysis(8).T)
    )
    tapered = np.diag(depth.synthesis(8) @ depth.analysis(8))
    np.testing.assert_allclose(tapered[:4] + tapered[4:], 1)


def test_window_spectrum_is_the_mean_periodogram_of_the_field():
    kernel, size = half_plane_kernel([-0.3, 0.5, 0.1, 0.45]), 8
    field = draw_field(kernel, (512, 512), np.random.default_rng(0))
    windows = field.reshape(64, size, 64, size).swapaxes(1, 2).reshape(-1, size, size)
    measured = np.mean(np.abs(np.tensordot(windows, waves(size)[0], ((1, 2), (1, 2)))) ** 2, axis=0)
    frequencies = fine_frequencies(size)
    np.testing.assert_allclose(
        window_spectrum(1 / roughness(kernel, frequencies, frequencies)[None])[:, 0], measured, rtol=0.08
    )


@pytest.mark.parametrize("dtype", [np.uint16, np.int32])
def test_photon_weights_are_interpolated_between_cells(dtype):
    rng = np.random.default_rng(0)
    stack = rng.poisson(mix(SPECTRA, np.cumsum(rng.random((3, 32, 48)), axis=2) ** [[[1]], [[0]], [[1.5]]]))
    unmixer = LeastSquares(SPECTRA, NOISE)
    maps = unmixer.locally_weighted_maps(np.stack([stack[:, ::-1], stack], axis=1).astype(dtype))[:, 1]

    def operator(row, column):
        mean = stack[:, row * CELL : (row + 1) * CELL, column * CELL : (column + 1) * CELL].mean(axis=(1, 2))
        weighted = SPECTRA.T / NOISE.variance_at(SPECTRA @ np.maximum(unmixer.operator @ mean, 0))
        return np.linalg.solve(weighted @ SPECTRA, weighted)

    assert maps.shape == (3, 16, 32)
    for y, x in [(0, 0), (5, 15), (9, 16), (15, 31)]:
        down, across = (y + 0.5) / CELL, (x % CELL + 0.5) / CELL
        shares = np.outer([1 - down, down], [1 - across, across])
        blended = sum(share * operator(row, x // CELL + column) for (row, column), share in np.ndenumerate(shares))
        np.testing.assert_allclose(maps[:, y, x], blended @ stack[:, y + 8, x + 8], rtol=1e-4, atol=1e-3)
