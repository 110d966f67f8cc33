"""The spectrum of a stack that holds one dye.

Each pixel is background + spectrum × amount + noise. Regressing the channels on any guide to the amount
gives the spectrum as the slope, and leaves every constant background in the intercept, with no threshold.
The guide is the brightness of a pixel's neighbours: the pixel's own would share its noise, and
pull a dim spectrum towards the shape of that noise.
"""

from dataclasses import replace

import numpy as np

from gmrf_unmix.checks.recording import about_reference
from gmrf_unmix.detector.detector import Detector, examine
from gmrf_unmix.detector.outliers import hot_pixels, usual_peak
from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.source import Source
from gmrf_unmix.spectra.measurement import (
    Measurement,
    across,
    degrees,
    finish,
    sample_pixels,
    second_spectrum,
    unclipped,
)


def measure_control(source: Source, settings: Settings) -> Measurement:
    """An offset is needed only when the dye fills the field evenly, and no pixel shows the background."""
    detector, sample = examine([source], settings)
    # Lone bright pixels are faults of the detector, however many; unless they are all that there is.
    lone = hot_pixels(sample.patches, usual_peak(sample.patches, rare=0.9))
    try:
        found = _measure(*sample_pixels(sample, lone), detector, offset_known=settings.knows_zero)
    except UnmixError:
        found = _measure(*sample_pixels(sample, sample.hot), detector, offset_known=settings.knows_zero)
    return replace(found, findings=tuple(about_reference(sample, detector, settings)))


def _measure(pixels: Floats, neighbours: Floats, detector: Detector, *, offset_known: bool) -> Measurement:
    usable = unclipped(pixels, detector.ceilings)
    if usable.sum() < 16:
        raise UnmixError("has hardly a pixel that is neither clipped nor missing. Record it again, dimmer.")
    pixels, neighbours = pixels[:, usable], neighbours[:, usable]
    mean = pixels.mean(axis=1, dtype=np.float64)
    pixels, neighbours = _centred(pixels), _centred(neighbours)
    own, around = pixels.sum(axis=0), neighbours.sum(axis=0)

    if _correlated(own, around):
        spectrum = pixels @ around.astype(np.float64)
        noise = across(pixels, spectrum)
        error = degrees(np.linalg.norm(noise * around), np.linalg.norm(spectrum))
        return finish(spectrum, error, second_spectrum(pixels, neighbours, spectrum))
    if _channels_vary_together(pixels):
        spectrum = pixels @ own.astype(np.float64)
        # Here the error is not scatter, but the pull of the noise that pixel and guide share.
        error = degrees(np.square(across(pixels, spectrum)).sum() / len(pixels) ** 0.5, spectrum.sum())
        return finish(spectrum, error, ["has no detail larger than a pixel, so its purity was not checked."])
    if usable.mean() < 0.99:
        raise UnmixError("shows no signal apart from clipped pixels. Record it again, dimmer.")
    if offset_known and (mean > 0).any():
        error = degrees(np.linalg.norm(pixels) / pixels.shape[1], np.linalg.norm(mean))
        if error < 10:
            return finish(mean, error, [])
    raise UnmixError(
        "shows no signal above its background. Record it brighter; "
        "or, if the dye fills the field evenly, give the dark level with --offset."
    )


def _centred(pixels: Floats) -> Floats:
    return np.asarray(pixels - pixels.mean(axis=1, keepdims=True, dtype=np.float64).astype(pixels.dtype))


def _correlated(first: Floats, second: Floats) -> bool:
    """Whether two centred series rise together, by more than chance gives."""
    products = first.astype(np.float64) * second
    # Each pair of neighbours counts twice, so 7 is five standard errors.
    return bool(products.sum() > 7 * np.linalg.norm(products))


def _channels_vary_together(pixels: Floats) -> bool:
    strongest = pixels[np.square(pixels).sum(axis=1).argmax()]
    return _correlated(strongest, pixels.sum(axis=0) - strongest)
