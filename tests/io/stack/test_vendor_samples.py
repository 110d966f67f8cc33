"""Files that the vendors' own programs wrote. The sums are those that other readers give."""

import shutil

import numpy as np
import pytest
from oiffile import OibFileSystem

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack import StackOptions, open_stack

# Axes, the sum of all channels, the pixel size, Z spacing and frame interval, and the first channel's wavelength.
SAMPLES = {
    ("czi/celldivision.czi", 0): ("TZCYX", 1308355531, 0.0906, 0.32, 60.075, 568),
    ("czi/celldivision_zstd.czi", 0): ("TZCYX", 1308355531, None, None, None, None),
    ("czi/zen_zstd_1ch.czi", 0): ("TZCYX", 446103475, 0.0906, 0.32, 60.075, 568),
    ("czi/scenes_mosaic.czi", 0): ("TZCYX", 488354293, 1.6, 1, 33.412, 465),
    ("czi/lsm_tiles_time_z.czi", 0): ("TZCYX", 188, 1.6605, 4, 6.046, 571),
    ("czi/dapi_gfp.czi", 0): ("CYX", 17075726, None, None, None, None),
    ("czi/rgb_7channel.czi", 0): ("CCYX", 18277837, 2.9585, None, None, None),
    ("czi/two_scenes_far_apart.czi", 0): ("CYX", 2945007207, 0.1, None, None, 517),
    ("lif/lambda_sweep.lif", 0): ("CYX", 547248, 0.1048, None, None, 555),
    ("lif/lambda_sweep.lif", 1): ("CYX", 1485476, 0.1048, None, None, None),
    ("lif/lambda_sweep.lif", 2): ("TCZYX", 4846106, 0.1048, 0.5002, 80.9, 552.5),
    ("lif/xz_2channel.lif", 0): ("TCYX", 5529504, 0.1403, None, 0.53, 517),
    ("lif/xz_2channel.lif", 1): ("ZCYX", 4624148, 0.1403, 0.2291, None, 517),
    ("lif/xz_2channel.lif", 2): ("CYX", 4310826, 0.1027, None, None, 517),
    **{("lif/tiles_z_t.lif", tile): ("TZCYX", 12632064 / 4, 3.968, 6.228, 8.27, 537.5) for tile in range(4)},
    ("nd2/multichannel.nd2", 0): ("CYX", 988679988, 0.3234, None, None, 450),
    ("nd2/cerevisiae.nd2", 0): ("CYX", 1779075059, 0.1083, None, None, 512),
    ("nd2/cluster_TZC.nd2", 0): ("TZCYX", 4832891, 0.1678, 0.5, 10.65, 525),
    ("nd2/zstack_1ch.nd2", 0): ("ZCYX", 95146474, 0.3234, 6, None, 512),
    ("oib/test.oib", 0): ("CYX", 22899363, 0.177, None, None, 515),
    ("zarr/tczyx_v04.ome.zarr.zip", 0): ("TCZYX", 123236888, None, None, None, None),
    ("zarr/tczyx_v05.ome.zarr.zip", 0): ("TCZYX", 123236888, None, None, None, None),
    ("zarr/bf2raw_layout_v05.ome.zarr.zip", 0): ("CYX", 520236, None, None, None, None),
    ("zarr/nuclei_real.ome.zarr.zip", 0): ("CYX", 7739810, 0.16605, None, None, None),
    ("zarr/cyx_v05.ome.zarr.zip", 0): ("CYX", 326665, None, None, None, None),
    ("envi/corn_bil.hdr", 0): ("CYX", 465077677, None, None, None, 366.551),
    ("envi/headwall_dark", 0): ("CYX", 21861997, None, None, None, 379.027),
    ("envi/emit_bil_bbl.hdr", 0): ("CYX", 4595.199456108734, None, None, None, 381.006),
    ("envi/gamsberg_bsq.hdr", 0): ("CYX", 193859934.66792774, None, None, None, 426.82),
}


@pytest.mark.parametrize(("name", "series"), SAMPLES)
def test_samples(reference_data, whole, name, series):
    axes, total, *calibration = SAMPLES[name, series]
    path, chosen = reference_data / "vendor" / name, {"series": series, "axes": axes if "rgb" in name else None}
    facts = open_stack(path, StackOptions(**chosen)).describe()
    size, wavelength = ((facts[key] or [None])[0] for key in ("pixel_size", "wavelengths"))
    assert facts["axes"] == axes
    found = [size, facts["z_spacing"], facts["frame_interval"], wavelength]
    assert found == [each and pytest.approx(each, rel=5e-4) for each in calibration]
    count = np.prod([length for letter, length in zip(axes, facts["shape"], strict=True) if letter == "C"])
    everything = whole(open_stack(path, StackOptions(**chosen, channels=f"1-{count}")))
    assert np.nansum(everything, dtype=float) == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "channels", "saturation", "exposures"),
    [
        ("czi/celldivision.czi", ["LED555", "LED470"], 16383, [0.1, 0.2]),
        ("czi/lsm_tiles_time_z.czi", ["Ch1"], 255, None),
        ("nd2/multichannel.nd2", ["DAPI", "FITC BP", "TRITC BP"], 65535, [1, 1, 1]),
        ("nd2/cerevisiae.nd2", ["FITC BP"], 65535, [0.3]),
        ("oib/test.oib", ["CH1", "Alexa Fluor 546"], 4095, None),
    ],
)
def test_channels_without_transmitted_light(reference_data, name, channels, saturation, exposures):
    facts = open_stack(reference_data / "vendor" / name).describe()
    assert (facts["channel_names"], facts["saturation"], facts["exposures"]) == (channels, saturation, exposures)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("czi/airyscan_raw_H32.czi", "H axis of 32"),
        ("czi/rgb_7channel.czi", "colour samples as well as channels.*--axes CCYX"),
        ("envi/library_berlin.hdr", "is a spectral library"),
    ],
)
def test_refusals(reference_data, name, reason):
    with pytest.raises(UnmixError, match=reason):
        open_stack(reference_data / "vendor" / name)


def test_unpacked_samples(reference_data, tmp_path, whole):
    store, oib = (reference_data / "vendor" / name for name in ("zarr/tczyx_v05.ome.zarr.zip", "oib/test.oib"))
    shutil.unpack_archive(store, tmp_path / "a.zarr")
    with OibFileSystem(oib) as parts:
        parts.saveas_oif(tmp_path)
    for packed, unpacked in ((store, tmp_path / "a.zarr"), (oib, next(tmp_path.glob("*.oif")))):
        assert open_stack(unpacked).metadata == open_stack(packed).metadata
        assert np.array_equal(whole(open_stack(unpacked)), whole(open_stack(packed)))
