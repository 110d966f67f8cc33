"""A GeoTIFF means what GDAL says it means."""

import sys

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.maps import open_maps
from gmrf_unmix.io.stack import open_stack

PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
# How the file is created, and what is then done to it.
KINDS = {
    "lerc": ({"dtype": "float32", "compress": "lerc", "nodata": np.nan}, None),
    "lerc tiles": ({"dtype": "float32", "compress": "lerc_zstd", "interleave": "band", "tiled": True}, None),
    "mask": ({}, lambda file: file.write_mask(np.tri(20, 30, dtype=bool))),
    "nodata values": ({}, lambda file: file.update_tags(NODATA_VALUES="-9999 -9999")),
    "scale": ({"profile": "BASELINE", "nodata": -9999}, lambda file: setattr(file, "scales", (2, 3))),
    "world file": ({"profile": "BASELINE", "tfw": True, "crs": None}, None),
    "equal earth": ({"crs": "+proj=eqearth +lon_0=10 +datum=WGS84"}, None),
}


@pytest.fixture
def geotiff(tmp_path, pixels):
    def write(options, change):
        profile = {"dtype": "int16", **PLACE, **options}
        stack = pixels(2, 20, 30, dtype=profile["dtype"])
        stack[:, 2, 3] = stack[0, 4, 5] = np.nan if stack.dtype.kind == "f" else -9999
        path = tmp_path / "a.tif"
        with (
            rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
            rasterio.open(path, "w", "GTiff", 30, 20, 2, **profile) as file,
        ):
            file.write(stack)
            if change:
                change(file)
        return path

    return write


@pytest.fixture
def plain_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    monkeypatch.delitem(sys.modules, "gmrf_unmix.io.stack.formats.tiff.gdal_reader", raising=False)
    monkeypatch.delattr("gmrf_unmix.io.stack.formats.tiff.gdal_reader", raising=False)


@pytest.fixture
def check_as_gdal(tmp_path, whole):
    def check(path):
        opened, maps = open_stack(path), tmp_path / "maps.tif"
        with open_maps(
            maps, names="a", colours=None, height=2, width=2, metadata=opened.metadata, format="geotiff"
        ) as writer:
            writer.write(0, 0, 0, np.ones((1, 2, 2)))
        with rasterio.open(path) as given, rasterio.open(maps) as written:
            bands = given.read(masked=True).astype(float).filled(np.nan)
            assert_allclose(whole(opened)[0], (bands.T * given.scales + given.offsets).T, rtol=1e-6)
            assert (written.crs, written.transform, opened.findings) == (given.crs, given.transform, [])

    return check


@pytest.mark.parametrize("kind", KINDS)
def test_pixels_and_position_are_gdals(geotiff, check_as_gdal, kind):
    check_as_gdal(geotiff(*KINDS[kind]))


@pytest.mark.usefixtures("plain_install")
@pytest.mark.parametrize("kind", KINDS)
def test_the_plain_install_refuses_and_names_the_extra(geotiff, kind):
    with pytest.raises(UnmixError, match=r"a\.tif: .*gmrf-unmix\[formats\]"):
        open_stack(geotiff(*KINDS[kind]))


@pytest.mark.usefixtures("plain_install")
def test_remarks_statistics_and_other_programs_files_change_nothing(geotiff, check_as_gdal):
    path = geotiff({}, lambda file: file.update_tags(1, Scale=10000, offset=-1000))
    with rasterio.open(path) as file:
        file.stats()
    path.with_suffix(".aux").write_text("\\relax")
    assert path.with_name("a.tif.aux.xml").exists()
    check_as_gdal(path)


def test_a_sidecar_counts_among_the_files_and_must_be_whole(geotiff):
    path = geotiff(*KINDS["scale"])
    sidecar = path.with_name("a.tif.aux.xml")
    assert open_stack(path).files == (path, sidecar)
    sidecar.write_text(sidecar.read_text()[:-30])
    with pytest.raises(UnmixError, match=r"a\.tif\.aux\.xml is not XML"):
        open_stack(path)


def test_files_that_gdal_wrote(cases, check_as_gdal):
    paths = sorted((cases / "gdal").glob("*.tif"))
    assert paths
    for path in paths:
        check_as_gdal(path)
