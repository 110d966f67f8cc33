"""ImageJ's calibration of intensities, by which it also stores signed 16-bit images."""

from collections.abc import Callable, Mapping
from itertools import count, takewhile
from typing import Any

import numpy as np

from gmrf_unmix.io.stack.limits import damaged
from gmrf_unmix.io.stack.series import Series
from gmrf_unmix.model.arrays import Floats

_STRAIGHT_LINE, _NO_FUNCTION = 0, 20
# By ImageJ's number for each function of Analyze > Calibrate.
_FUNCTIONS: dict[int, Callable[..., Any]] = {
    **dict.fromkeys(range(4), lambda x, *factors: np.polyval(factors[::-1], x)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * x),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
    13: lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c,
}


def calibrate(series: Series, header: Mapping[str, Any]) -> None:
    """Give the bands the values that ImageJ shows. It calibrates only 8-bit and 16-bit images."""
    function, dtype = header.get("cf", _NO_FUNCTION), series.bands.flat[0].page.dtype
    if function == _NO_FUNCTION or dtype.kind == "f" or dtype.itemsize > 2:
        return
    if function not in _FUNCTIONS:
        series.warn(
            "calibration-ignored",
            "ImageJ's calibration of intensities has a function that is not known here, so values are read as "
            "stored. To apply it, convert the image to 32-bit in ImageJ.",
        )
        return
    factors = [float(header[key]) for key in takewhile(header.__contains__, map("c{}".format, count()))]
    if len(factors) < 2 or not np.isfinite(factors).all():
        raise damaged("its calibration of intensities is incomplete")
    shift = -int(np.iinfo(dtype).min)  # ImageJ holds signed pixels as unsigned ones, and calibrates those.
    if function == _STRAIGHT_LINE and not header.get("zeroclip"):
        series.amend_bands(scale=factors[1], offset=factors[0] + shift * factors[1])
    else:
        values = _tabulated(_FUNCTIONS[function], factors, 256**dtype.itemsize)
        series.amend_bands(lookup=np.roll(values.clip(0) if header.get("zeroclip") else values, -shift))
    series.notes.append("ImageJ's calibration of intensities is applied.")


def _tabulated(function: Callable[..., Any], factors: list[float], levels: int) -> Floats:
    """A level at which the function has no value is a missing pixel."""
    with np.errstate(all="ignore"):
        values = np.asarray(function(np.arange(levels, dtype=float), *factors), np.float32)
    return np.where(np.isfinite(values), values, np.nan)
