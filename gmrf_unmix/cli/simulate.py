"""`gmrf-unmix simulate`: write a stack, its spectra and its truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from gmrf_unmix.cli.common import logger, overwrite_option, verbosity_options
from gmrf_unmix.cli.model_options import FILE, rows_option
from gmrf_unmix.errors import SettingsError, UnmixError
from gmrf_unmix.io.atomic import refuse_existing, staged, writing

if TYPE_CHECKING:
    from gmrf_unmix.io.tables import Rows
    from gmrf_unmix.model.arrays import Floats
    from gmrf_unmix.model.spectra import Spectra

COUNT = click.IntRange(min=1)
CELL_PIXEL = 0.3  # µm, at which the cells have a lifelike size
PHOTONS, SNR = 20.0, 25.0
_SETTLED_BY = {
    "slices": ("frames",),
    "truth": ("scene", "size", "components"),
    "spectra": ("channels", "components"),
    "snr": ("photons",),
}


@click.command(context_settings={"show_default": True})
@click.option("--out", required=True, type=FILE, metavar="DIR", help="The folder for the three files.")
@click.option("--scene", type=click.Choice(["cells", "textures"]), default="cells", help="What to draw.")
@click.option("--size", type=COUNT, nargs=2, default=(256, 256), metavar="HEIGHT WIDTH", help="In pixels.")
@click.option("--slices", type=COUNT, default=1, metavar="N", help="Make it a Z stack.")
@click.option("--frames", type=COUNT, default=1, metavar="N", help="Make it a time series.")
@click.option("--components", type=COUNT, default=4, metavar="N", help="How many maps to draw.")
@click.option("--truth", type=FILE, multiple=True, metavar="IMAGE", help="Your own maps. Repeat it for more files.")
@click.option("--channels", type=COUNT, default=8, metavar="N", help="Of the built-in spectra.")
@click.option("--spectra", type=FILE, metavar="FILE", help="Your own spectra: one column a component.")
@rows_option
@click.option(
    "--photons", type=float, metavar="N", help=f"Photon noise, with N at the brightest.  [for cells: {PHOTONS:g}]"
)
@click.option("--snr", type=float, metavar="DB", help=f"Gaussian noise, in decibels.  [for the rest: {SNR:g}]")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="The same seed gives the same files.")
@overwrite_option
@verbosity_options
def simulate(
    out: Path,
    scene: str,
    size: tuple[int, int],
    slices: int,
    frames: int,
    components: int,
    truth: tuple[Path, ...],
    channels: int,
    spectra: Path | None,
    rows: "Rows | None",
    photons: float | None,
    snr: float | None,
    seed: int,
    overwrite: bool,
) -> None:
    """Write a noisy stack.tif, with its spectra.csv and truth.tif."""
    from gmrf_unmix.io.tables import read_spectra
    from gmrf_unmix.simulation import detector, emission, scenes

    _check_options(photons, snr)
    paths = [out / name for name in ("truth.tif", "spectra.csv", "stack.tif")]
    refuse_existing(*paths, overwrite=overwrite, inputs=(*truth, spectra))

    given = read_spectra(spectra, rows=rows) if spectra else None
    count = len(given.names) if given else components
    cells = scene == "cells" and not truth
    if truth:
        maps, names = _read_truth(truth, given)
    elif cells:
        maps, names = scenes.cells(size, count, seed), scenes.cell_names(count)
    else:
        maps, names = scenes.textures(size, count, seed), scenes.texture_names(count)
    dyes = given or emission.dye_spectra(channels, names)

    maps = scenes.evolving(maps, frames * slices, seed) if frames * slices > 1 else maps[:, None]
    clean = detector.mix(dyes.matrix, maps)
    if photons or (cells and snr is None):
        scale = detector.photon_scale(clean, photons or PHOTONS)
        maps, stack = scale * maps, detector.with_photon_noise(scale * clean, seed)
    else:
        stack = detector.with_gaussian_noise(clean, SNR if snr is None else snr, seed)
    _write(paths, maps, dyes, stack, CELL_PIXEL if cells else None, frames)
    logger.info("Wrote stack.tif, spectra.csv and truth.tif in %s.", out)


def _check_options(photons: float | None, snr: float | None) -> None:
    context = click.get_current_context()
    typed = {name for name in context.params if context.get_parameter_source(name) is not ParameterSource.DEFAULT}
    for option, settled in _SETTLED_BY.items():
        for other in settled:
            if {option, other} <= typed:
                raise SettingsError(f"--{other} has no meaning with --{option}. Give one of them.")
    if photons is not None and not 0 < photons <= 1e9:
        raise SettingsError("--photons must lie above 0, and be at most 1e9.")
    if snr is not None and not -100 <= snr <= 300:
        raise SettingsError("--snr must lie between -100 and 300.")


def _read_truth(paths: Sequence[Path], spectra: "Spectra | None") -> tuple["Floats", tuple[str, ...]]:
    """Every channel of every file is a map. Their values are kept."""
    import numpy as np

    from gmrf_unmix.io.stack import open_stack, stack_stem

    maps: list[Floats] = []
    names: list[str] = []
    for path in paths:
        with open_stack(path, strict=False) as image:
            planes, count, height, width = image.shape
            if planes > 1:
                raise UnmixError(f"{path}: has {planes} slices or frames. Give a single plane.")
            pixels = image.read(0, slice(0, height), slice(0, width)).astype(np.float32)
        if maps and maps[0].shape != (height, width):
            raise UnmixError(f"{path}: is not the size of {paths[0]}. Crop them alike.")
        if not np.isfinite(pixels).all():
            raise UnmixError(f"{path}: has missing or infinite pixels. Fill them in.")
        maps += list(pixels)
        stem = stack_stem(path)
        names += image.metadata.channel_names or [f"{stem} {i + 1}" if count > 1 else stem for i in range(count)]
    if spectra and len(spectra.names) != len(maps):
        raise UnmixError(f"{paths[0]}: --truth gives {len(maps)} maps for {len(spectra.names)} spectra. Give one each.")
    if spectra and sorted(names) == sorted(spectra.names):
        maps = [maps[names.index(name)] for name in spectra.names]
    if len(set(names)) < len(names):
        names = [f"{name} {index + 1}" for index, name in enumerate(names)]
    return np.stack(maps), tuple(names)


def _write(
    paths: Sequence[Path], maps: "Floats", spectra: "Spectra", stack: "Floats", pixel: float | None, frames: int
) -> None:
    """The maps and the stack have their planes second."""
    import tifffile

    from gmrf_unmix.io.maps import open_maps
    from gmrf_unmix.io.stack import Metadata
    from gmrf_unmix.io.tables import write_spectra
    from gmrf_unmix.model.colours import component_colours

    _, planes, height, width = maps.shape
    axes = "CYX" if planes == 1 else "TCYX" if frames > 1 else "ZCYX"
    stack = stack[:, 0] if planes == 1 else stack.swapaxes(0, 1)
    with staged(*paths) as (truth_file, spectra_file, stack_file):
        with (
            writing(truth_file),
            open_maps(
                truth_file,
                names=spectra.names,
                colours=component_colours(spectra),
                height=height,
                width=width,
                metadata=Metadata(frames, planes // frames, pixel_size=(pixel, pixel) if pixel else None),
                format="ome",
            ) as writer,
        ):
            for plane in range(planes):
                writer.write(plane, 0, 0, maps[:, plane])
        with writing(spectra_file):
            write_spectra(spectra_file, spectra)
        # Photon counts are stored as a detector would store them, and they compress well.
        counts = stack.min() >= 0 and stack.max() < 2**16 - 1 and not (stack % 1).any()
        with writing(stack_file):
            tifffile.imwrite(
                stack_file,
                stack.astype("uint16") if counts else stack,
                imagej=True,
                compression="zlib" if counts else None,
                resolution=(1 / pixel, 1 / pixel) if pixel else None,
                metadata={"axes": axes, **({"unit": "um"} if pixel else {})},
            )
