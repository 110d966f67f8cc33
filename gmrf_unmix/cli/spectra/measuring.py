"""What `controls` and `regions` share: the table that their measurements make."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gmrf_unmix.cli.common import logger
from gmrf_unmix.cli.spectra.common import deliver_from

if TYPE_CHECKING:
    from gmrf_unmix.io.stack import Stack
    from gmrf_unmix.spectra.measurement import Measurement


def deliver_measurements(
    out: Path, measurements: Mapping[str, "Measurement"], stacks: Sequence["Stack"], *, per_exposure: bool
) -> None:
    """Write the spectra that were measured in `stacks`, one each, and say how certain each is."""
    import numpy as np

    from gmrf_unmix.model.spectra import Spectra

    for name, measurement in measurements.items():
        logger.info("%s: measured to ±%.2f°.", name, measurement.error)
    matrix = np.column_stack([measurement.spectrum for measurement in measurements.values()])
    warnings = [f"'{name}' {warning}" for name, found in measurements.items() for warning in found.warnings]
    deliver_from(out, Spectra(matrix, tuple(measurements)), warnings, stacks, per_exposure=per_exposure)
