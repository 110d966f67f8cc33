"""Each warning fires on its own fault, and on nothing else."""

import re

import numpy as np
import pytest

from gmrf_unmix import UnmixError, unmix
from gmrf_unmix.model.finding import warnings_among
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.source import ArraySource
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.simulation.scenes import textures
from gmrf_unmix.unmixing.planning import make_plan
from tests.scenes import cells, counted, dyes, mix, nmse, with_white_noise


def plan(stack, spectra, saturation=None, **settings):
    labelled = Spectra(spectra, tuple("ABCDEFG"[: spectra.shape[1]]))
    return make_plan([ArraySource(stack[None], saturation)], labelled, Settings(prior="none", **settings))


def shifted(spectra, component, by):
    channels, result = np.arange(len(spectra)), spectra.copy()
    result[:, component] = np.interp(channels + by, channels, spectra[:, component])
    return result


FAULTS = {
    "missing dye": (lambda y, w: (y, w[:, :2]), r"probably missing.*--unknown 1"),
    "shifted spectrum": (lambda y, w: (y, shifted(w, 1, 0.5)), r"spectrum of 'B' .* shifted.*spectra learn"),
    "reversed": (lambda y, w: (y[::-1], w), r"wrong order: they look reversed.*info"),
    "swapped": (
        lambda y, w: (y[np.r_[len(y) // 2, 1 : len(y) // 2, 0, len(y) // 2 + 1 : len(y)]], w),
        r"channels 1 and (4|13) look swapped",
    ),
    "offset": (lambda y, w: (y + 100, w), r"offset of about (100|99\.\d) .*--offset"),
    "too much offset": (lambda y, w: (y - 100.0, w), r"offset of about -(100|99\.\d): that much too much"),
    "offsets": (lambda y, w: (y + 40 * np.resize([1, 3], len(y))[:, None, None], w), r"--offset 4\d.*,12\d"),
    "clipping": (lambda y, w: (np.minimum(y, 31), w, 31), r"clipped \(saturated\)"),
    "undeclared clipping": (lambda y, w: (np.minimum(y, 31), w), r"clipped \(saturated\) at 31"),
}


@pytest.mark.parametrize("channels", [6, 24])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(fault, channels):
    spoil, expected = FAULTS[fault]
    stack, spectra, _ = cells(photons=60 * channels, channels=channels)
    (warning,) = warnings_among(plan(*spoil(stack, spectra)).findings)
    assert re.search(expected, warning), warning


@pytest.mark.parametrize("photons", [100, 1000])
@pytest.mark.parametrize("forgotten", range(4))
def test_any_forgotten_dye_is_missed_even_between_two_others(forgotten, photons):
    stack, spectra, _ = cells(photons, (256, 256), channels=24, count=4)
    (warning,) = warnings_among(plan(stack, np.delete(spectra, forgotten, axis=1)).findings)
    assert re.search(FAULTS["missing dye"][1], warning), warning


@pytest.mark.parametrize("channels", [6, 24])
def test_an_absent_dye_is_only_noted(channels):
    stack, spectra, _ = cells(photons=60 * channels, channels=channels)
    (found,) = plan(stack, np.c_[spectra, np.arange(channels) ** 6]).findings
    assert (found.code, found.level) == ("absent", "note")
    assert "'D'" in found.message


@pytest.mark.parametrize("seed", range(4))
def test_spectra_that_are_a_few_per_cent_off_do_little_harm_and_draw_no_warning(seed):
    stack, spectra, truth = cells(photons=2000, channels=24, seed=seed)
    inexact = spectra * np.random.default_rng(seed).normal(1, 0.05, spectra.shape)
    result = unmix(stack, inexact)
    assert [(each.code, each.level) for each in result.findings] == [("small-misfit", "note")]
    assert nmse(result.maps, truth) < 0.01


@pytest.mark.parametrize("shade", [0, 1e-6])
@pytest.mark.parametrize("prior", ["adaptive", "stationary", "none"])
def test_shade_on_the_simplex_is_no_fault(shade, prior):
    shares = textures((64, 64), 4) + 0.01
    stack, spectra, truth = with_white_noise(shares / shares.sum(axis=0), np.c_[dyes(12), np.full(12, shade)], snr=35)
    result = unmix(stack, spectra, constraint="simplex", prior=prior)
    assert result.findings == ()
    assert nmse(result.maps, truth) < 0.01


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("channels", [3, 4, 6, 24])
def test_correct_scenes_raise_nothing(channels, seed):
    scenes = [cells(photons, channels=channels, seed=seed) for photons in (3, 100, 30000)]
    scenes += [with_white_noise(textures((96, 96), 3, seed), dyes(channels), snr) for snr in (10, 40)]
    for stack, spectra, _ in scenes:
        found = plan(stack, spectra, saturation=65535)
        assert found.findings == ()
        assert found.residual is None if channels == 3 else found.residual.overall == pytest.approx(1, abs=0.1)


def test_a_stack_too_small_for_blocks_is_still_checked():
    stack, spectra, _ = counted(3000 * np.random.default_rng(0).random((3, 6, 8)), dyes(24))
    assert plan(stack, spectra).findings == ()
    assert [each.level for each in plan(stack, spectra[:, :2]).findings] == ["warning"]


def test_a_missing_dye_shows_in_the_residual_and_not_in_the_noise():
    stack, spectra, _ = cells(photons=300, channels=12)
    found = plan(stack, spectra[:, 1:])
    assert np.median(found.unmixer.noise.gain) == pytest.approx(1, abs=0.1)
    assert found.residual.overall > 1.5
    assert found.residual.by_channel[np.argmax(spectra[:, 0])] > 1.5


def test_without_a_spare_channel_negative_maps_give_a_fault_away():
    stack, spectra, _ = cells(photons=300, channels=3)
    assert "would have to be negative" in warnings_among(plan(stack[[1, 0, 2]], spectra).findings)[0]


def test_an_offset_that_the_spectra_can_imitate_shows_in_the_noise():
    stack, spectra, _ = cells(photons=300, channels=3)
    assert "offset of about" in warnings_among(plan(stack + 100, spectra).findings)[0]


@pytest.mark.parametrize(
    ("scale", "settings", "expected"),
    [
        (1, {"constraint": "simplex"}, None),
        (1.3, {"constraint": "simplex"}, "do not sum to one in 100% of the image (the median is 1.3)"),
        (1, {"constraint": "box"}, None),
        (5, {"constraint": "box"}, "outside the bounds 0 to 1"),
        (1, {"constraint": "box", "bounds": (0.5, 2)}, "outside the bounds 0.5 to 2"),
    ],
)
def test_a_constraint_that_the_stack_contradicts(scale, settings, expected):
    shares = textures((96, 96), 3) + 0.01
    stack, spectra, _ = with_white_noise(scale * shares / shares.sum(axis=0), dyes())
    assert [expected in each for each in warnings_among(plan(stack, spectra, **settings).findings)] == [True] * bool(
        expected
    )


def test_nearly_equal_spectra_are_named():
    spectra = dyes(12)
    spectra[:, 2] = 0.98 * spectra[:, 1] + 0.02 * spectra[:, 2]
    assert "'B' and 'C' are nearly equal" in warnings_among(plan(*counted(cells().truth, spectra)[:2]).findings)[0]


@pytest.mark.parametrize(
    ("third", "message"),
    [
        ([0, 0], "'C' is zero"),
        ([3, 0], "of 'A' and 'C' cannot be told apart"),
        ([1, 2], "of 'A', 'B' and 'C' cannot be told apart"),
        ([np.nan, 0], "NaN"),
    ],
)
def test_spectra_without_a_unique_answer_are_refused(third, message):
    spectra = np.c_[dyes(6, 2), dyes(6, 2) @ third]
    with pytest.raises(UnmixError, match=message):
        plan(mix(dyes(), np.ones((3, 4, 4))), spectra)
