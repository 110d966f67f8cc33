"""Files that other programs wrote."""

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from gmrf_unmix.io.stack import open_stack

SAMPLES = {
    "ome_c_int8.ome.tif": ("CYX", 3, None),
    "ome_cz_int8.ome.tif": ("CZYX", 3, None),
    "ome_tc_int8.ome.tif": ("TCYX", 3, None),
    "ome_pyramid_bigtiff.ome.tiff": ("CYX", 2, None),
    "ome_pyramid_odd_xml.ome.tiff": ("CYX", 2, None),
    "ome_multiseries_emission.ome.tiff": ("CYX", 4, 0.65),
    "ome_jpeg_planar_pyramid.ome.tiff": ("CYX", 3, 0.29),
    "ome_multifile/multifile-Z1.ome.tiff": ("ZYX", 1, None),
    "ome_multifile/multifile-Z2.ome.tiff": ("ZYX", 1, None),
    "imagej_zc.tif": ("ZCYX", 2, 1 / 10.623103),
    "imagej_tzc.tiff": ("TZCYX", 2, 1 / 8.04878),
    "imagej_rgb48_hela.tif": ("YXC", 3, 1 / 19.420064),
    "micromanager/ndtiffv3.0_test_NDTiffStack.tif": ("TCYX", 2, 1),
    "inform_component_data.tif": ("CYX", 5, 0.497147),
    "zstd_int16.tif": ("YX", 1, None),
    "bigtiff_bigendian_rgb.tif": ("YXC", 3, None),
    "../../five-dyes/mixture.lsm": ("CYX", 28, 0.131788),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_microscope_files(reference_data, whole, name):
    axes, channels, size = SAMPLES[name]
    path = reference_data / "formats" / "tiff" / name
    opened = open_stack(path, strict=False)
    expected = tifffile.imread(str(path).replace("-Z2", "-Z1")).transpose(
        [axes.index(letter) for letter in "TZCYX" if letter in axes]
    )
    assert opened.describe()["axes"] == axes
    assert opened.metadata.pixel_size == (size and pytest.approx((size, size), rel=1e-5))
    assert_array_equal(whole(opened), expected.reshape(-1, channels, *expected.shape[-2:]))


@pytest.mark.parametrize(
    "name", ["landsat_nodata", "planar_deflate", "jpeg_tiled", "lzw_alpha_nodata", "int16_tiled_scaled"]
)
def test_geotiffs_read_as_gdal_reads_them(reference_data, whole, name):
    path = reference_data / "formats" / "tiff" / f"geo_{name}.tif"
    with rasterio.open(path) as file:
        bands = file.read(masked=True).astype(float).filled(np.nan)
        bands = bands * np.reshape(file.scales, (-1, 1, 1)) + np.reshape(file.offsets, (-1, 1, 1))
    if "alpha" in name:
        bands = np.where(bands[3] > 0, bands[:3], np.nan)
    tolerance = 12 if "jpeg" in name else 0  # JPEG decoders interpolate colour differently.
    assert_allclose(whole(open_stack(path))[0], bands, rtol=1e-12, atol=tolerance)


def test_lambda_scan(reference_data):
    opened = open_stack(reference_data / "five-dyes" / "mixture.lsm")
    assert_allclose(opened.metadata.wavelengths, np.arange(423, 700, 10), atol=0.5)
    assert_allclose(np.diff(opened.metadata.bands), 10)
    assert (opened.saturation, opened.warnings) == (255, [])


def test_lsm_channel_without_a_band_is_transmitted_light(reference_data, tmp_path):
    path = reference_data / "five-dyes" / "mixture.lsm"
    with tifffile.TiffFile(path) as tiff:
        last = tiff.lsm_metadata["ChannelWavelength"][-1].tobytes()
    (tmp_path / "a.lsm").write_bytes(path.read_bytes().replace(last, bytes(16)))
    opened = open_stack(tmp_path / "a.lsm")
    assert opened.shape[1] == len(opened.metadata.wavelengths) == 27


def test_leica_folder(reference_data, whole):
    folder = reference_data / "three-dyes-leica"
    assert_array_equal(whole(open_stack(folder))[0], [tifffile.imread(f) for f in sorted(folder.glob("*.tif"))])
