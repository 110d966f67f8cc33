"""Peak memory on a CZI mosaic and an OME-Zarr of 4 GB, and the start-up on a TIFF. Linux only.

python benchmarks/formats.py czi zarr
python benchmarks/formats.py start OTHER_CHECKOUT

It needs 12 GB in the temporary folder. Times are of whole processes, with the kernels already compiled.
"""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
import zarr
from processes import side_by_side
from pylibCZIrw import czi
from scaling import measure, row, table, write_input

from gmrf_unmix.io.stack import open_stack

ROOT = Path(__file__).parents[1]
CHANNELS, COMPONENTS, SIDE = 8, 3, 16_000
TILE, STEP = 2048, 1744  # nine tiles, which overlap by 15%, span the side
CHUNK = 1024


def tiles(scene: np.ndarray, side: int, step: int) -> Iterator[tuple[int, int, np.ndarray]]:
    """The corner and the pixels of each, from a scene that repeats."""
    corners = range(0, SIDE - side + step, step)
    for top in corners:
        for left in corners:
            rows, columns = (np.arange(at, min(at + side, SIDE)) % scene.shape[-1] for at in (top, left))
            yield top, left, scene[:, rows[:, None], columns]


def write_czi(folder: Path, scene: np.ndarray) -> Path:
    """One tile is left out, so that the mosaic has a gap."""
    with czi.create_czi(str(folder / "mosaic.czi")) as file:
        for top, left, pixels in tiles(scene, TILE, STEP):
            for channel, plane in enumerate(pixels if (top, left) != (STEP, STEP) else ()):
                file.write(plane[..., None], (left, top), {"C": channel})
    return folder / "mosaic.czi"


def write_zarr(folder: Path, scene: np.ndarray) -> Path:
    group = zarr.create_group(folder / "image.ome.zarr")
    array = group.create_array("0", shape=(CHANNELS, SIDE, SIDE), chunks=(1, CHUNK, CHUNK), dtype=scene.dtype)
    for top, left, pixels in tiles(scene, CHUNK, CHUNK):
        array[:, top : top + CHUNK, left : left + CHUNK] = pixels
    axes = [{"name": "c", "type": "channel"}, {"name": "y", "type": "space"}, {"name": "x", "type": "space"}]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    return folder / "image.ome.zarr"


def large(folder: Path, kinds: list[str]) -> None:
    table("Input", "GB of pixels", "Maps", "Seconds", "Peak MB", "Residual")
    for kind in kinds:
        small = write_input(folder, (1, CHANNELS, 700, 700), COMPONENTS) / "0.tif"
        measure(folder)  # to compile
        scene = tifffile.imread(small)[0]
        small.unlink()
        write, maps = {"czi": (write_czi, "ome"), "zarr": (write_zarr, "zarr")}[kind]
        path = write(folder, scene)
        seconds, peak = measure(folder, "--memory=1GB", f"--format={maps}")
        (report,) = (json.loads(each.read_bytes()) for each in folder.glob("out/*.report.json"))
        size = 2 * np.prod(open_stack(path).shape) / 1e9
        row(path.name, f"{size:.1f}", maps, f"{seconds:.0f}", f"{peak:.0f}", f"{report['residual']['overall']:.2f}")
        shutil.rmtree(folder)


def start(folder: Path, other: Path) -> None:
    """With Python's bytecode cached, as it is once a package is installed."""
    cached = ["env", "-u", "PYTHONDONTWRITEBYTECODE", f"PYTHONPYCACHEPREFIX={folder / 'bytecode'}"]
    table("Command", "Seconds here", "Seconds there", "Ratio")
    stack, spectra = ROOT / "sample_data" / "stack.tif", ROOT / "sample_data" / "spectra.csv"
    run = ["run", stack, "--spectra", spectra, "--out", folder, "--overwrite", "-q"]
    for words in (["info", stack], run):
        commands = {
            name: [*cached, f"PYTHONPATH={checkout}", sys.executable, "-P", "-m", "gmrf_unmix", *words]
            for name, checkout in (("here", ROOT), ("there", other))
        }
        side_by_side(commands, 1)  # to compile
        here, there = (cost.seconds for cost in side_by_side(commands, 21).values())
        row(words[0], f"{here:.3f}", f"{there:.3f}", f"{here / there:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        if sys.argv[1:2] == ["start"]:
            start(Path(temporary), Path(sys.argv[2]))
        else:
            large(Path(temporary) / "input", sys.argv[1:] or ["czi", "zarr"])
