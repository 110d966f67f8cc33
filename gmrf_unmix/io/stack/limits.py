"""Sizes above anything real. A header past them is refused before it costs time or memory."""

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


def damaged(cause: str) -> UnmixError:
    """The error for a file that does not hold what it promises."""
    return UnmixError(f"is truncated or damaged ({cause}). Copy or export it again.")
