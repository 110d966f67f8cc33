"""GMRF coefficients and innovation variances by maximum likelihood, from clean maps or from noisy ones."""

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.gmrf import HALF_PLANE

_SMOOTH = np.array([-0.2, 0.55, 0.55, 0.0])  # where a fit starts, and stays for a map without signal
_PULL = 4.0  # the precision of that belief: it counts only where the data say nothing
_LEAST_INNOVATION = 1e-7  # as a share of the noise's variance
_MOST_STEPS = 80
_SETTLED = 2.0  # the gain in log-likelihood, over three steps, that chance alone would give
_CLEAR = 5.0  # standard errors


def fit_clean(patches: Floats, *, free_mean: bool) -> tuple[Floats, Floats]:
    """Coefficients (component, 4) and variances from clean maps (component, patch, y, x), as in the paper.

    Given its neighbours a pixel is Gaussian, so the likelihood is a linear regression.
    """
    _, _, height, width = patches.shape
    coefficients, variances = [], []
    for maps in patches:
        centred = maps.astype(float) - (maps.mean(dtype=float) if free_mean else 0)
        pixels = centred[:, 1:-1, 1:-1].ravel()
        neighbours = np.stack(
            [centred[:, 1 + dy : height - 1 + dy, 1 + dx : width - 1 + dx].ravel() for dy, dx in HALF_PLANE]
        )
        fitted = np.linalg.lstsq(neighbours @ neighbours.T, neighbours @ pixels)[0]
        coefficients.append(fitted)
        variances.append(np.mean((pixels - fitted @ neighbours) ** 2))
    return np.array(coefficients), np.array(variances)


def fit_noisy(patches: Floats, covariance: Floats, redundancy: float = 1.0) -> tuple[Floats, Floats]:
    """The same from maps with white noise of this (d, d) `covariance`, by Whittle's marginal likelihood.

    At frequency k the maps have covariance C + diag(v_i / |1 − D_ik|²). Fisher scoring fits that to the
    periodogram; a regression would fit the noise instead.
    """
    likelihood = _Whittle(patches, covariance, patches[0].size / redundancy)
    parameters, cost = _minimise(likelihood, likelihood.smooth_start())
    # An unstable kernel can nearly mimic a stable one's spectrum, and so trap the fit.
    if (restart := likelihood.stabilised(parameters)) is not None:
        parameters, _ = min((parameters, cost), _minimise(likelihood, restart), key=lambda fit: fit[1])
    return parameters[:, :-1], np.exp(parameters[:, -1])


def _minimise(likelihood: "_Whittle", parameters: Floats) -> tuple[Floats, float]:
    """Fisher scoring, damped as by Levenberg and Marquardt."""
    cost, gradient, information = likelihood(parameters)
    damping, accepted = 1.0, [cost]
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(information + damping * np.diag(np.diag(information) + 1), -gradient)
        trial = parameters + np.clip(step.reshape(parameters.shape), -2, 2)
        trial[:, -1] = np.maximum(trial[:, -1], np.log(_LEAST_INNOVATION * likelihood.noise))
        outcome = likelihood(trial)
        if outcome[0] > cost:
            damping *= 8
            continue
        parameters, (cost, gradient, information), damping = trial, outcome, damping / 4
        accepted.append(cost)
        if len(accepted) > 3 and accepted[-4] - cost < _SETTLED:
            break
    return parameters, cost


def has_spatial_structure(patches: Floats, covariance: Floats, redundancy: float = 1.0) -> bool:
    """Whether neighbouring pixels of the maps are more alike than chance would make them."""
    whitened = np.tensordot(np.linalg.inv(np.linalg.cholesky(covariance)).astype(patches.dtype), patches, 1)
    whitened -= whitened.mean(axis=(1, 2, 3), keepdims=True)
    for first, second in (
        (whitened[..., 1:], whitened[..., :-1]),
        (whitened[..., 1:, :], whitened[..., :-1, :]),
    ):
        products = np.einsum("inyx,inyx->nyx", first, second).astype(float).ravel()
        # The observed spread covers uneven noise, and the expected one covers spots too rare to have met.
        expected = np.sum(np.mean(whitened**2, axis=(1, 2, 3), dtype=float) ** 2) * len(products)
        if abs(products.sum()) > _CLEAR * np.sqrt(redundancy * max(products @ products, expected)):
            return True
    return False


class _Whittle:
    """The negative log-likelihood of (component, 5) parameters: four coefficients and log v."""

    def __init__(self, patches: Floats, covariance: Floats, pixels: float) -> None:
        count, total, height, width = patches.shape
        rows, columns = np.meshgrid(np.fft.fftfreq(height), np.fft.rfftfreq(width), indexing="ij")
        # The lowest frequencies mostly hold what leaks from the patch's mean.
        kept = (np.abs(rows) * height > 1.5) | (columns * width > 1.5)
        taper = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])
        means = np.tensordot(patches, (taper / taper.sum()).astype(patches.dtype), 2)
        tapered = (patches - means[..., None, None]) * (taper / np.linalg.norm(taper)).astype(patches.dtype)
        spectra = np.ascontiguousarray(np.fft.rfft2(tapered)[:, :, kept].transpose(2, 0, 1), complex).view(float)
        self._periodogram = spectra @ spectra.transpose(0, 2, 1) / total
        self._covariance, self.noise = covariance, np.diag(covariance)
        self._phases = np.array([np.exp(2j * np.pi * (dy * rows + dx * columns))[kept] for dy, dx in HALF_PLANE])
        self._weights = np.where((columns == 0) | (columns == 0.5), 0.5, 1.0)[kept] * pixels / (height * width)
        self._pull = np.tile([_PULL] * len(HALF_PLANE) + [0.0], count)

    def smooth_start(self) -> Floats:
        signal = np.maximum(np.einsum("kii->ki", self._periodogram).mean(axis=0) - self.noise, self.noise / 100)
        return np.column_stack([np.tile(_SMOOTH, (len(signal), 1)), np.log(signal / 5)])

    def stabilised(self, parameters: Floats) -> Floats | None:
        """If a kernel is unstable, the parameters with the regression on its spectrum in its place."""
        roughs = np.abs(1 - parameters[:, :-1] @ self._phases) ** 2 + 1e-9
        # Over all frequencies, log |1 − D|² averages to zero for a stable kernel.
        unstable = np.flatnonzero(np.average(np.log(roughs), axis=1, weights=self._weights) > 0.1)
        restart = parameters.copy()
        for i in unstable:
            weighted = self._phases.conj() * self._weights / roughs[i]
            restart[i, :-1] = np.linalg.solve((weighted @ self._phases.T).real, weighted.real.sum(axis=1))
            ratios = np.abs(1 - restart[i, :-1] @ self._phases) ** 2 / roughs[i]
            restart[i, -1] += np.log(np.average(ratios, weights=self._weights))
        return restart if len(unstable) else None

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The cost, its gradient and the Fisher information, for the flattened parameters."""
        response = 1 - parameters[:, :-1] @ self._phases
        rough = np.abs(response) ** 2 + 1e-9
        power = np.exp(parameters[:, -1:]) / rough
        expected = self._covariance + power.T[:, :, None] * np.eye(len(power))
        inverse = np.linalg.inv(expected)
        explained = inverse @ self._periodogram
        cost = self._weights @ (np.linalg.slogdet(expected)[1] + np.einsum("kii->k", explained))

        slopes = 2 * (response.conj()[:, None] * self._phases).real / rough[:, None]
        jacobian = np.concatenate([slopes, np.ones_like(power)[:, None]], axis=1) * power[:, None]
        mismatch = np.einsum("kii->ik", inverse) - np.einsum("kij,kji->ik", explained, inverse)
        gradient = np.einsum("ipk,ik->ip", jacobian, mismatch * self._weights).ravel()
        coupling = (inverse**2).transpose(1, 2, 0) * self._weights
        blocks = (jacobian[:, None] * coupling[:, :, None]) @ jacobian.transpose(0, 2, 1)
        information = blocks.transpose(0, 2, 1, 3).reshape(len(gradient), -1)

        away = (parameters - [*_SMOOTH, 0]).ravel()
        return (
            cost + self._pull @ away**2 / 2,
            gradient + self._pull * away,
            information + np.diag(self._pull),
        )
