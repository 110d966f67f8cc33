"""Draw sample.png, the README's picture: the sample unmixed pixel by pixel, and with the defaults."""

import tempfile
from pathlib import Path

from gmrf_unmix.cli import cli
from gmrf_unmix.io.stack import open_stack, read_maps
from gmrf_unmix.io.tables import read_spectra
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.colours import component_colours
from gmrf_unmix.report import pictures
from gmrf_unmix.report.accuracy import SquaredErrors
from gmrf_unmix.report.sheet import Panel, draw_sheet

DOCS = Path(__file__).parent
SAMPLE = DOCS.parent / "sample_data"
FILAMENTS, DETAIL = 2, (slice(72, 200), slice(100, 228))


def unmixed(*options: str) -> Floats:
    with tempfile.TemporaryDirectory() as out:
        inputs = [str(SAMPLE / "stack.tif"), "--spectra", str(SAMPLE / "spectra.csv")]
        cli(["run", *inputs, "--out", out, "--quiet", *options], standalone_mode=False)
        return read_maps(Path(out, "stack.abundances.ome.tif"))[0]


def main() -> None:
    truth = read_maps(SAMPLE / "truth.tif")[0]
    limits = [pictures.display_limits(plane) for plane in truth]
    colours = component_colours(read_spectra(SAMPLE / "spectra.csv"))
    gain = pictures.composite_gain(truth, limits, colours)
    with open_stack(SAMPLE / "stack.tif") as stack:
        _, channels, height, width = stack.shape
        bar = pictures.scale_bar(width, stack.metadata.pixel_size)
    results = {"Per-pixel unmixing": unmixed("--prior", "none"), "gmrf-unmix": unmixed(), "Truth": truth}
    wholes, details = [], []
    for title, maps in results.items():
        note = bar if maps is truth else f"NMSE {SquaredErrors.between(maps, truth).nmse:.3f}"
        wholes.append(Panel(pictures.composite(maps, limits, colours, gain), title, note))
        details.append(Panel(pictures.grey(maps[FILAMENTS, *DETAIL], limits[FILAMENTS]), "Filaments, enlarged twice"))
    heading = f"Simulated cells: {len(truth)} dyes in {channels} channels with photon noise, at the same contrast"
    draw_sheet(wholes + details, (width, height), heading, columns=3).save(DOCS / "sample.png", optimize=True)


if __name__ == "__main__":
    main()
