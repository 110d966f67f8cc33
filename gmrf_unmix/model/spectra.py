"""The mixing matrix with its labels."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Spectra:
    """W: `matrix` is float64 (channel, component). Wavelengths are band centres in nm."""

    matrix: Floats
    names: tuple[str, ...]
    wavelengths: tuple[float, ...] | None = None
    channel_names: tuple[str, ...] | None = None

    @property
    def directions(self) -> Floats:
        """The spectra at unit length, so that brightness plays no part."""
        return unit_columns(self.matrix)

    def angles(self) -> Floats:
        """Degrees between every two spectra, (component, component)."""
        return angles_between(self.matrix, self.matrix)


def unit_columns(matrix: Floats) -> Floats:
    """Each column scaled to length 1; a zero column stays zero."""
    lengths = np.linalg.norm(matrix, axis=0)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1))


def angles_between(first: Floats, second: Floats) -> Floats:
    """Degrees between each column of `first` and each column of `second`."""
    cosines = unit_columns(first).T @ unit_columns(second)
    return np.asarray(np.degrees(np.arccos(np.clip(cosines, -1, 1))))
