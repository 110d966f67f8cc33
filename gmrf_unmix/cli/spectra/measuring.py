"""What `controls` and `regions` share: their options, and the table that their measurements make."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gmrf_unmix.cli.common import Command, logger
from gmrf_unmix.cli.spectra.common import deliver, for_stack

if TYPE_CHECKING:
    from gmrf_unmix.io.stack import Stack
    from gmrf_unmix.spectra.measurement import Measurement


def _finite(ctx: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter("it must be a finite number.")
    return value


def detector_options(command: Command) -> Command:
    """Add --offset and --saturation."""
    offset = click.option(
        "--offset", type=float, callback=_finite, metavar="X", help="The value of a pixel without light."
    )
    saturation = click.option(
        "--saturation",
        type=float,
        callback=_finite,
        metavar="X",
        help="The value at which the detector clips.",
    )
    return offset(saturation(command))


def deliver_measurements(out: Path, measurements: Mapping[str, "Measurement"], stack: "Stack") -> None:
    """Write the spectra with the channel labels of `stack`, and say how certain each is."""
    import numpy as np

    from gmrf_unmix.model.spectra import Spectra

    for name, measurement in measurements.items():
        logger.info("%s: measured to ±%.2f°.", name, measurement.error)
    matrix = np.column_stack([measurement.spectrum for measurement in measurements.values()])
    spectra = for_stack(Spectra(matrix, tuple(measurements)), stack)
    warnings = [f"'{name}' {warning}" for name, found in measurements.items() for warning in found.warnings]
    deliver(out, spectra, warnings)
