"""An entry in a file's list of images, and what its alpha sample means."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gmrf_unmix.io.stack.series import Series


@dataclass(frozen=True)
class Image:
    """Enough to choose among a file's images without looking at the pages of each.

    In a set of files, each lists the images of all. `held` says whether the one that was opened has pixels of this.
    `shape` is empty where finding it would be slow.
    """

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Series]
    held: bool = True


def apply_alpha(series: Series, sample: int) -> None:
    """Turn the sample that the file calls alpha into a mask for the others, if its values are a mask's.

    tifffile and GDAL both call the last of any four bands alpha unless they are told otherwise.
    """
    alphas = series.bands[..., sample]
    middle = alphas.flat[alphas.size // 2]
    values = middle.glimpse()
    opaque = 1 if values.dtype.kind == "f" else np.iinfo(values.dtype).max
    if np.count_nonzero((values != 0) & (values != opaque)) > np.count_nonzero(values == opaque):
        series.warn(
            "alpha-is-channel",
            f"Sample {sample + 1} is marked as transparency but holds an image, so it is read as a channel. "
            f"If it is not one, pass --drop-channels {sample + 1}.",
        )
        return
    bands = np.delete(series.bands, sample, axis=-1)
    for index, band in np.ndenumerate(bands):
        bands[index] = replace(band, mask=band.mask or alphas[index[:-1]])
    at = len(series.axes) - (1 if series.rows_at + 2 < len(series.axes) else 3)
    left = bands.shape[-1]
    if len(series.channels) == left + 1:
        del series.channels[sample]
    series.bands = bands if left > 1 else bands[..., 0]
    series.shape = series.shape[:at] + (left,) * (left > 1) + series.shape[at + 1 :]
    if left == 1:
        series.axes = series.axes[:at] + series.axes[at + 1 :]
        series.rows_at = len(series.axes) - 2
    series.notes.append("The alpha sample is not a channel; pixels that it makes transparent are missing.")
