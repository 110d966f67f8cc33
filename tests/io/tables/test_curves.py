import pytest

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.tables import read_curves


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (
            '\ufeff"Wavelength","Dye-I EX","Dye-I EM","Dye-I 2P"\n490,1\n500,1,.2\n510,,.9\n520,,.4\n900,,,1',
            "Dye-I",
        ),
        ("Wavelength,Excitation,Emission (%)\n520,0,.4\n510,1,.9\n500,1,.2", "file"),
        ("500\t.2\n510\t.9\n520\t.4", "file"),
        (
            "## Name: Green\nYield: 0.9\nwavelength,absorption,emission\n500,1,.2\n510,1,.9\n520,0,.4",
            "Green",
        ),
        (
            "Name: Sand\nX Units: Wavelength\nY Units:Reflectance (percent)\n\n.5\t20\n.51\t90\n.52\t40",
            "Sand",
        ),
        (
            "wavelength reflectance standard deviation\nRock 1  W1 AREF\ncopy of r 12\n"
            ".49 -1.23e34 0\n.5 .2 0\n.51 .9 0\n.52 .4 0",
            "Rock 1",
        ),
    ],
)
def test_published_layouts(tmp_path, text, name):
    (tmp_path / "file.txt").write_text(text, encoding="utf-8")
    (curve,), _ = read_curves(tmp_path / "file.txt")
    assert (curve.name, curve.wavelengths.tolist()) == (name, [500, 510, 520])
    assert curve.values.tolist() == [0.2, 0.9, 0.4]


def test_wavelengths_from_a_second_file(tmp_path):
    (tmp_path / "rock.txt").write_text(" lib Record=1: Rock 1   BECKa AREF\n-1.23e+034\n.2\n.9\n")
    (tmp_path / "grid.txt").write_text(" lib Record=2: Wavelengths 0.2-3.0 um\n.4\n.5\n.6\n")
    (curve,), _ = read_curves(tmp_path / "rock.txt", tmp_path / "grid.txt")
    assert (curve.name, curve.wavelengths.tolist(), curve.reflectance) == ("Rock 1", [500, 600], True)
    with pytest.raises(UnmixError, match="--wavelengths"):
        read_curves(tmp_path / "rock.txt")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("nm,GFP ex\n500,1\n510,.5", "no emission curve"),
        ("500,1,0\n510,.5,1\n520,0,.5", "two unnamed curves"),
    ],
)
def test_excitation_is_never_taken_for_emission(tmp_path, text, cause):
    (tmp_path / "file.csv").write_text(text)
    with pytest.raises(UnmixError, match=cause):
        read_curves(tmp_path / "file.csv")


@pytest.mark.parametrize(
    ("file", "name", "peak"),
    [
        ("fpbase_viewer_4FPs.csv", "mTurquoise2", 474),
        ("fpbase_protein_mCherry.csv", "mCherry", 610),
        ("thermo_AlexaFluor488.csv", "thermo_AlexaFluor488", 519),
        ("headerless_AlexaFluor488.emn", "headerless_AlexaFluor488", 519),
        ("spekcheck_Alexa-488.csv", "Alexa-488", 519),
    ],
)
def test_real_dyes_peak_at_their_emission(reference_data, file, name, peak):
    curve = read_curves(reference_data / "formats/spectra" / file)[0][0]
    assert (curve.name, curve.wavelengths[curve.values.argmax()]) == (name, pytest.approx(peak, abs=3))


@pytest.mark.parametrize(
    ("file", "name", "first"),
    [
        ("usgs_splib06_butlerite.asc", "Butlerite GDS25", (221.1, 0.015736)),
        ("ecostress_concrete.txt", "Construction Concrete", (300, 0.0882)),
        ("usgs_splib07_style_values.txt", "MaterialD 01", (236.1, 0.164678)),
    ],
)
def test_real_minerals_are_fractions_in_nanometres(reference_data, file, name, first):
    folder = reference_data / "formats/spectra"
    (curve,), _ = read_curves(folder / file, folder / "usgs_splib07_style_wavelengths.txt")
    assert (curve.name, (curve.wavelengths[0], curve.values[0])) == (name, pytest.approx(first, rel=1e-5))
