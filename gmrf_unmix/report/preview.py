"""The preview picture."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np

from gmrf_unmix.report.document import Report
from gmrf_unmix.report.overview import Overview


def write_preview(path: Path, report: Report, overview: Overview) -> None:
    """Write a PNG of the maps side by side."""
    maps = np.nan_to_num(overview.maps)
    tops = np.quantile(maps, 0.999, axis=(1, 2), keepdims=True)
    grey = np.clip(maps / np.where(tops > 0, tops, 1), 0, 1)
    iio.imwrite(path, (255 * np.hstack(list(grey))).astype(np.uint8), extension=".png")
