"""Files that hold a whole experiment, and folders that hold several formats."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from tests.jobs.scenes import SPECTRA, listing, maps, pixels, report, results, summary, true_maps, write_stack
from tests.vendors import czi_tiles, write_czi, write_envi, write_lif, write_nd2, write_oif, write_zarr


@pytest.fixture
def project(run):
    names = {"Overview": pixels()[:1], "day 1/cell": pixels(seed=0), "../cell": pixels(seed=1)}
    return write_lif(Path("project.lif"), [(name, "CYX", stack) for name, stack in names.items()])


def test_the_same_pixels_give_the_same_maps_from_every_format(run):
    folder, stack = Path("mixed"), pixels()
    write_stack(folder / "tiff.tif")
    halves = [((0, left), each[:, left : left + 50], {"C": at}) for at, each in enumerate(stack) for left in (0, 30)]
    write_czi(folder / "czi.czi", czi_tiles(stack))
    write_czi(folder / "mosaic.czi", halves, "zstd1:ExplicitLevel=1")
    write_zarr(folder / "zarr.ome.zarr", stack, chunks=(2, 30, 30))
    shutil.make_archive(folder / "zip.ome.zarr", "zip", folder / "zarr.ome.zarr")
    write_envi(folder / "envi.hdr", stack, "bip")
    write_envi(folder / "library.hdr", stack[:1], file_type="ENVI Spectral Library")
    write_lif(folder / "lif.lif", [("a", "CYX", stack)])
    write_nd2(folder / "nd2.nd2", stack[None])
    write_oif(folder / "oif.oif", stack, "C")
    names = ["czi", "envi", "lif", "mosaic", "nd2", "oif", "tiff", "zarr", "zip"]

    assert "not read" not in run(folder, "--recursive").stderr
    assert listing(Path("out")) == sorted([*results(*names), "summary.csv"])
    for name in names:
        assert_array_equal(maps(Path("out"), name), maps(Path("out"), "tiff"))
    for words in (["mixed/*"], sorted(folder.iterdir())):
        assert f"0 done, {len(names)} up to date, 0 failed" in run(*words, "--resume").stderr


def test_a_tiff_that_was_exported_stands_for_its_original(run):
    write_czi(Path("plate/well0.czi"), czi_tiles(pixels()))
    assert "well0.czi: not read, because a TIFF of that name is" in run("plate").stderr


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_series_gets_its_own_result(run, project, jobs):
    run("plate", "--out=expected")
    errors = run(project, "--series=all", "--html", f"--jobs={jobs}", exit_code=1).stderr
    assert "project.lif [Overview]: " in errors
    rows = {row["result"]: row["status"] for row in summary(Path("out"))}
    assert rows == {"project_Overview": "failed", "project_day_1_cell": "done", "project_cell": "done"}
    assert_array_equal(maps(Path("out"), "project_cell"), maps(Path("expected"), "well1"))
    assert report(Path("out"), "project_cell")["input"]["series_name"] == "../cell"
    assert "project.lif [day 1/cell]" in Path("out/index.html").read_text("utf-8")

    Path("out/project_cell.preview.png").unlink()
    assert "1 done, 1 up to date, 0 failed" in run(project, "--series=*CELL", "--html", "--resume").stderr
    assert {row["result"]: row["status"] for row in summary(Path("out"))} == rows


def test_series_of_one_name_stay_apart(run):
    write_lif(Path("a.lif"), [(name, "CYX", pixels()) for name in ("x", "x", "y?", "Y*")])
    run("a.lif", "--series=all", "--prior=none")
    assert [row["result"] for row in summary(Path("out"))] == ["a_x_0", "a_x_1", "a_y.2", "a_Y.3"]


def write_set(name):
    """Two wells in an OME-TIFF set, whose files are called after the `well` or the `channel` that they hold."""
    files, images = {}, ""
    for well in range(2):
        images += f'<Image Name="well{well}"><Pixels DimensionOrder="XYCZT" Type="uint16" '
        images += 'SizeX="80" SizeY="64" SizeC="4" SizeZ="1" SizeT="1">'
        for channel, plane in enumerate(pixels(seed=well)):
            pages = files.setdefault(file := name.format(well=well, channel=channel), [])
            images += f'<TiffData FirstC="{channel}" IFD="{len(pages)}" PlaneCount="1">'
            images += f'<UUID FileName="{file}">urn:{file}</UUID></TiffData>'
            pages.append(plane)
        images += "</Pixels></Image>"
    Path("set").mkdir()
    for file, pages in files.items():
        xml = f'<?xml version="1.0"?><OME UUID="urn:{file}">{images}</OME>'
        tifffile.imwrite(
            Path("set", file), np.array(pages), photometric="minisblack", description=xml, metadata=None, ome=False
        )


@pytest.mark.parametrize(
    ("files", "series", "wells"),
    [
        ("a_ch{channel}.ome.tif", "all", {"set_well0": "well0", "set_well1": "well1"}),
        ("a{well}_ch{channel}.ome.tif", "all", {"a0": "well0", "a1": "well1"}),
        ("a{well}_ch{channel}.ome.tif", "1", {"a1": "well1"}),
    ],
)
def test_series_in_one_file_a_channel(run, files, series, wells):
    write_set(files)
    run("plate", "--out=expected")
    run("set", f"--series={series}")
    assert [name for name in listing(Path("out")) if name != "summary.csv"] == results(*wells)
    for name, well in wells.items():
        assert_array_equal(maps(Path("out"), name), maps(Path("expected"), well))


def test_resume_replaces_a_result_that_was_made_from_another_file_of_the_set(run):
    write_set("well{well}.ome.tif")
    run("plate", "--out=expected")
    run("set/well1.ome.tif", "--series=0")
    run("set/well1.ome.tif", "--resume")
    assert_array_equal(maps(Path("out"), "well1"), maps(Path("expected"), "well1"))


def test_info_lists_the_series(command, project):
    assert "     1  day 1/cell  (4 × 64 × 80)" in command("info", project).stdout
    lines = command("info", project, "--series=2,Overview", "--json").stdout.splitlines()
    assert [(each["series_number"], each["channels"]) for each in map(json.loads, lines)] == [(2, 4), (0, 1)]
    assert [each["name"] for each in json.loads(lines[0])["series"]] == ["Overview", "day 1/cell", "../cell"]
    assert "has no series 'cells'" in command("info", project, "--series=cells", exit_code=1).stderr


def test_an_overview_that_comes_first_points_to_the_other_series(run, project):
    assert "Pass --series 1 to 2 for another, or --series all" in " ".join(run(project, exit_code=1).stderr.split())


def test_several_series_where_one_is_needed(command, project):
    words = ("compare", project, "--spectra=spectra.csv", "--out=out", "--series=all")
    assert "stands for 3 series" in command(*words, exit_code=1).stderr


def test_controls_are_series_of_one_file(run, command):
    dyes = np.random.default_rng(0).poisson(SPECTRA.T[:, :, None, None] * 5 * true_maps()[:, None]).astype("u2")
    images = {"sample": pixels(), "Controls/green": dyes[0], "Controls/red": dyes[1]}
    write_lif(Path("a.lif"), [(name, "CYX", stack) for name, stack in images.items()])
    command("spectra", "controls", "a.lif", "--series=Controls/*", "--out=w.csv")
    table = np.genfromtxt("w.csv", delimiter=",", names=True)
    assert_allclose([table["green"], table["red"]], (SPECTRA / SPECTRA.max(axis=0)).T, atol=0.02)


def test_a_changed_chunk_is_noticed_by_resume(run):
    path = write_zarr(Path("a.zarr"), pixels(), version=2, chunks=(1, 64, 80))
    run(path)
    shutil.copyfile(path / "s0" / "0.0.0", path / "s0" / "1.0.0")
    assert "up to date" not in run(path, "--resume").stderr


def test_real_lambda_scan_with_published_curves(run, command, reference_data):
    path = reference_data / "vendor" / "lif" / "lambda_sweep.lif"
    Path("ramp.csv").write_text("wavelength,up emission,down emission\n500,0,300\n600,100,200\n800,300,0\n")
    command("spectra", "library", "ramp.csv", "--like", path, "--out=w.csv")
    centres, up, _ = np.loadtxt("w.csv", delimiter=",", skiprows=1).T
    assert_allclose([centres, up], [np.arange(555, 750, 10), np.arange(55, 250, 10) / 245])
    run(path, "--spectra=w.csv", "--series=all", exit_code=1)
    assert [row["status"] for row in summary(Path("out"))] == ["done", "failed", "failed"]
    assert tifffile.imread("out/lambda_sweep_x_y_lambdaEmi.abundances.ome.tif").shape == (2, 64, 64)
