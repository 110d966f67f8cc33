"""Sizes above anything real. A header past them is refused before it costs time or memory."""

import math
from collections.abc import Sequence

from gmrf_unmix.errors import UnmixError

MAX_CHANNELS = 4096
MAX_IMAGES = 1_000_000  # channels × slices × frames
MAX_SIDE = 2_000_000
MAX_METADATA_BYTES = 128 * 2**20
MAX_BLOCK_BYTES = 4 * 2**30  # one compressed strip or tile, decoded


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a file that declares more than `limit` of `what`."""
    if count > limit:
        raise UnmixError(
            f"declares {count:,} {what}, and the limit is {limit:,}. If the file is not damaged, export a part of it."
        )


def check_sizes(axes: str, shape: Sequence[int]) -> None:
    """Refuse an image that is empty or too large. Its last two axes are those of a plane."""
    if min(shape) < 1:
        raise damaged("its image has no pixels")
    check_limit(max(shape[-2:]), MAX_SIDE, "pixels along one side")
    check_limit(math.prod(n for axis, n in zip(axes, shape, strict=True) if axis in "CE"), MAX_CHANNELS, "channels")
    check_limit(math.prod(shape[:-2]), MAX_IMAGES, "channels × slices × frames")


def damaged(cause: str) -> UnmixError:
    """The error for a file that does not hold what it promises."""
    return UnmixError(f"is truncated or damaged ({cause}). Copy or export it again.")
