"""Pixels without data, which the transforms cannot leave out."""

import numpy as np

from gmrf_unmix.model.arrays import Array, Mask


def fill_missing(stack: Array) -> Mask | None:
    """Fill the pixels of (channel, y, x) that are not finite in every channel, and return where they were.

    A gap mirrors the data around it, like the image's border, so that level and noise carry on across it.
    """
    if stack.dtype.kind != "f" or (np.isfinite(stack.min()) and np.isfinite(stack.max())):
        return None
    missing: Mask = ~np.asarray(np.isfinite(stack).all(axis=0))
    if missing.all():
        stack.fill(0)
        return missing
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)[:, missing]
    last = np.array(missing.shape)[:, None] - 1
    mirrored = np.clip(2 * nearest - np.nonzero(missing), 0, last)
    rows, columns = np.where(missing[tuple(mirrored)], nearest, mirrored)
    stack[:, missing] = stack[:, rows, columns]
    return missing
