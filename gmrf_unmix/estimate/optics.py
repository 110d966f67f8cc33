"""How the optics cut off each map's spectrum, by Whittle's likelihood with the GMRF's kernel held fixed."""

from dataclasses import replace

import numpy as np

from gmrf_unmix.estimate.whittle import Periodogram, Score, minimise, pulled
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.gmrf import Optics

# The parameters of a map: the exponent; the logarithms of the width, the blurred part and the sharp part, both counted
# against the plain GMRF's fit; and an error in the noise's level, which would otherwise bend all of those.
_START = np.array([1.0, 0.0, 0.0, np.log(0.1), 0.0])
_LOWER = np.array([0.2, np.log(0.01), -10.0, np.log(0.02), -0.3])
_UPPER = np.array([1.5, np.log(30.0), 15.0, 0.0, 0.5])
_OBSERVATIONS = 2000.0  # what the periodogram is worth: the model's own error does not shrink as images grow
_PULL = np.array([200.0, 0.5, 0.0, 0.0, 100.0])  # the precision of the belief in the start
_LOWEST = 0.2  # a squared angular frequency, from which on every octave counts alike


def fit_optics(periodogram: Periodogram, plain: Floats, variances: Floats) -> list[Optics]:
    """`plain` (component, frequency) is 1 / |1 − D|² of the GMRFs, which were fitted with these `variances`."""
    squares = 4 * np.pi**2 * (periodogram.rows**2 + periodogram.columns**2)
    by_octave = periodogram.weights / (squares + _LOWEST)
    weighted = replace(periodogram, weights=by_octave * _OBSERVATIONS / by_octave.sum())
    # About this pivot, a change of exponent leaves the overall power as it is.
    pivots = np.average(np.log(plain), axis=1, weights=by_octave, keepdims=True)
    logs, fitted = np.log(plain) - pivots, variances[:, None] * plain
    noise = np.einsum("kii->ik", periodogram.noise)
    # Taking off no more than the part that the maps do not share keeps their covariance positive.
    scales = np.sqrt(noise.T[:, :, None] * noise.T[:, None])
    unshared = noise * np.linalg.eigvalsh(periodogram.noise / scales)[:, 0]

    def parts(parameters: Floats) -> tuple[Floats, Floats, Floats]:
        exponent, width, blurred, sharp, _ = parameters.T[..., None]
        cut = np.exp(width) * squares
        return fitted * np.exp(blurred + (exponent - 1) * logs - cut), fitted * np.exp(sharp), cut

    def objective(parameters: Floats) -> Score:
        blurred, sharp, cut = parts(parameters)
        slopes = np.stack([blurred * logs, -blurred * cut, blurred, sharp, unshared], axis=1)
        power = blurred + sharp + parameters[:, -1:] * unshared
        return pulled(weighted.score(power, slopes), parameters - _START, _PULL)

    best, _ = minimise(objective, np.tile(_START, (len(plain), 1)), _LOWER, _UPPER)
    power = np.add(*parts(best)[:2])
    passed = np.average(
        power / (power + np.einsum("kii->ik", periodogram.filled().noise)), axis=1, weights=periodogram.weights
    )
    exponent, width, blurred, sharp, _ = best.T
    sharpness = np.exp(sharp - blurred + (exponent - 1) * pivots[:, 0])
    columns = (np.exp(width), exponent, sharpness, np.sqrt(passed / np.pi))
    return [Optics(*each) for each in np.transpose(columns).tolist()]
