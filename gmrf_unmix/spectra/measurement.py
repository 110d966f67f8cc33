"""What controls and regions share: choosing pixels, and judging the spectrum that they give."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Floats, Mask
from gmrf_unmix.model.source import Source
from gmrf_unmix.model.spectra import unit_columns
from gmrf_unmix.spectra.sample import sample_tiles

# The standard error, in degrees, above which a spectrum is too dim.
DIM = 1.0
# The spread, in degrees, of a mixed spectrum. One dye's varies by up to about 6° within a cell.
MIXED = 8.0


@dataclass(frozen=True, eq=False)
class Measurement:
    """A spectrum with its peak at 1, its standard error in degrees, and warnings that follow its name."""

    spectrum: Floats
    error: float
    warnings: tuple[str, ...]


def sample_pixels(source: Source) -> tuple[Floats, Floats]:
    """A sample of pixels, and the mean of the neighbours of each; both (channel, pixel), without NaN."""
    pairs = [pixels_and_neighbours(tile) for tile in sample_tiles(source)]
    return np.hstack([pair[0] for pair in pairs]), np.hstack([pair[1] for pair in pairs])


def pixels_and_neighbours(tile: Floats, inside: Mask | bool = True) -> tuple[Floats, Floats]:
    """The pixels of a (channel, y, x) tile that are `inside`, and the mean of their neighbours that are."""
    kept = np.asarray(np.isfinite(tile).all(axis=0) & inside)
    counts = _sum_of_neighbours(kept[None].astype(np.float32))[0]
    sums = _sum_of_neighbours(np.where(kept, tile, 0))
    return tile[:, kept], sums[:, kept] / counts[kept].clip(min=1)


def likely_saturation(source: Source) -> float | None:
    """Where the detector clips. Values that pile up at, say, 4095 show it when the file does not."""
    values = np.concatenate([tile.ravel() for tile in sample_tiles(source)])
    top = float(np.max(values, initial=0, where=np.isfinite(values)))
    piled = top + 1 in 2 ** np.arange(8, 17) and (values == top).sum() > 2 * (values == top - 1).sum() + 2
    return top if piled else source.saturation


def unclipped(pixels: Floats, saturation: float | None) -> Mask:
    """The pixels dim enough that they hardly ever clip.

    To drop only those that did clip would keep, of the bright ones, those whose noise lowered the peak.
    """
    clipped: Mask = np.asarray((pixels >= (np.inf if saturation is None else saturation)).any(axis=0))
    if not clipped.any():
        return ~clipped
    brightness = pixels.sum(axis=0)
    bright = brightness >= np.percentile(brightness[clipped], 2)
    # Stray hot pixels say nothing of where clipping starts.
    return np.asarray(~clipped & ~bright if clipped[bright].mean() > 0.1 else ~clipped)


def second_spectrum(pixels: Floats, neighbours: Floats, spectrum: Floats) -> list[str]:
    """A warning if pixels stray from `spectrum` together with their neighbours, which noise does not."""
    ours, theirs = across(pixels, spectrum), across(neighbours, spectrum)
    shared = np.linalg.norm(ours @ theirs.T, 2)
    chance = np.sqrt(np.square(ours).sum(axis=0, dtype=np.float64) @ np.square(theirs).sum(axis=0))
    direction = unit_columns(spectrum)
    along = abs(float((direction @ pixels) @ (direction @ neighbours)))
    spread = degrees(np.sqrt(shared), np.sqrt(along))
    if shared <= 4 * chance or spread < MIXED:
        return []
    return [
        f"holds more than one spectrum: its colour varies by {spread:.0f}° from place to place. "
        "Mark a part with one dye alone, and use `spectra regions`."
    ]


def finish(spectrum: Floats, error: float, warnings: list[str]) -> Measurement:
    """Scale the peak to 1, zero what noise took below zero, and warn of a large `error`."""
    if spectrum.max() <= 0 or spectrum.sum() <= 0:
        raise UnmixError("is no brighter than its background. Check the background, and --offset.")
    if error > DIM:
        warnings.append(f"is too dim: its spectrum is uncertain by {error:.1f}°. Record more signal.")
    if degrees(np.linalg.norm(spectrum.clip(max=0)), np.linalg.norm(spectrum)) > DIM + 2 * error:
        warnings.append("is darker than its background in some channels, which were set to zero.")
    return Measurement(spectrum.clip(min=0).astype(np.float64) / spectrum.max(), error, tuple(warnings))


def across(pixels: Floats, spectrum: Floats) -> Floats:
    """What is left of each pixel without its part along `spectrum`."""
    direction = unit_columns(spectrum).astype(pixels.dtype)
    return np.asarray(pixels - np.outer(direction, direction @ pixels))


def degrees(opposite: float | np.floating, adjacent: float | np.floating) -> float:
    """The angle of a right triangle with these sides."""
    return float(np.degrees(np.arctan2(opposite, adjacent)))


def _sum_of_neighbours(tile: Floats) -> Floats:
    padded = np.pad(tile, ((0, 0), (1, 1), (1, 1)))
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return rows[:, :, :-2] + rows[:, :, 1:-1] + rows[:, :, 2:] - tile
