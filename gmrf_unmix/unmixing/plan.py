"""Everything that is decided once for a stack, before any tile is solved: noise → prior → checks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmrf_unmix.errors import SettingsError, UnmixError
from gmrf_unmix.estimate.faults import diagnose
from gmrf_unmix.estimate.noise import fit_noise
from gmrf_unmix.estimate.prior import fit_clean, fit_noisy, has_spatial_structure
from gmrf_unmix.estimate.residual import Residual, measure_residual
from gmrf_unmix.estimate.sample import Sample, draw_sample
from gmrf_unmix.estimate.separability import check_spectra
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.fitted import Model
from gmrf_unmix.model.gmrf import Gmrf, half_plane_kernel
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.model.penalties import Prox
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.source import Source
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.solvers.clipping import restore_clipped
from gmrf_unmix.solvers.least_squares import LeastSquares

_LEAST_SIDE = 6
_LEAST_PIXELS = 256


@dataclass(frozen=True, eq=False)
class Plan:
    """`settings` are those in force, after any fallback. Offsets and ceilings have one value a channel."""

    spectra: Spectra
    settings: Settings
    priors: tuple[Gmrf, ...]
    unmixer: LeastSquares
    offsets: Floats
    ceilings: Floats  # the clipping level, less the offset
    clipped_share: float
    residual: Residual | None
    warnings: tuple[str, ...]
    tv_weights: Floats
    penalty: Prox | None = None

    @property
    def model(self) -> Model:
        return Model(self.priors, self.unmixer.noise)

    def per_pixel(self) -> "Plan":
        """The same without any spatial prior: what the usual tools would give."""
        priors = tuple(replace(prior, strength=0.0) for prior in self.priors)
        settings = replace(self.settings, prior="none", lambdas=None, tv=0.0, solver="admm")
        return replace(self, priors=priors, settings=settings, tv_weights=0 * self.tv_weights)


def make_plan(
    sources: Sequence[Source],
    spectra: Spectra,
    settings: Settings,
    *,
    model: Model | None = None,
    clean_maps: Source | None = None,
    penalty: Prox | None = None,
) -> Plan:
    """Fit one model to all of `sources`. What `model` or `clean_maps` provide is not fitted on them."""
    warnings = check_spectra(spectra)
    _check_inputs(sources, spectra, settings, model, clean_maps, penalty)
    offsets, ceilings = _detector_range(sources, settings)
    sample = draw_sample(sources, offsets, ceilings)

    measured = fit_noise(sample.cells, spectra.matrix, settings.noise, sample.redundancy)
    unmixer = LeastSquares(spectra.matrix, _noise_to_use(measured, model, warnings))
    residual = measure_residual(sample.cells, unmixer)
    warnings += diagnose(sample, spectra, LeastSquares(spectra.matrix, measured), settings)

    priors = _flat_priors(spectra)
    if settings.prior != "none":
        restore_clipped(sample.patches, ceilings, unmixer)
        maps = unmixer.in_noise_units().maps(sample.whole_patches())
        if model:
            priors = _match_by_name(model.components, spectra.names)
        elif clean_maps:
            priors = _priors_of_clean_maps(clean_maps, spectra, unmixer.noise, settings)
        elif reason := _reason_for_no_prior(sample, maps, unmixer):
            warnings.append(f"{reason}, so each pixel was unmixed by itself, as with --prior none.")
            settings = replace(settings, prior="none", lambdas=None)
        else:
            coefficients, variances = fit_noisy(maps, unmixer.in_noise_units().covariance, sample.redundancy)
            priors = _priors(spectra, coefficients, variances * unmixer.units**2, unmixer.noise)
    if settings.lambdas:
        strengths = np.broadcast_to(settings.lambdas, len(priors))
        priors = tuple(replace(each, strength=float(value)) for each, value in zip(priors, strengths, strict=True))
    if settings.tv == "auto":
        from gmrf_unmix.estimate.tv_weight import choose_tv_weights  # brings in scipy.fft

        tv_weights = choose_tv_weights(sample, unmixer, priors, settings)
    else:
        tv_weights = np.full(len(priors), settings.tv)
    clipped = float(sample.clipped.mean())
    return Plan(
        spectra,
        settings,
        priors,
        unmixer,
        offsets,
        ceilings,
        clipped,
        residual,
        tuple(warnings),
        tv_weights,
        penalty,
    )


def _check_inputs(
    sources: Sequence[Source],
    spectra: Spectra,
    settings: Settings,
    model: Model | None,
    clean_maps: Source | None,
    penalty: Prox | None,
) -> None:
    channels, count = spectra.matrix.shape
    if model and clean_maps:
        raise SettingsError("--model and --fit-from both give the prior. Choose one.")
    if penalty and settings.prior == "adaptive":
        raise SettingsError('A penalty of your own goes with prior="stationary" or prior="none".')
    for source in sources:
        if source.shape[1] != channels:
            raise UnmixError(
                f"the stack has {source.shape[1]} channels and the spectra {channels}. Give one row a channel."
            )
    if clean_maps and clean_maps.shape[1] != count:
        raise UnmixError(f"--fit-from holds {clean_maps.shape[1]} maps for {count} spectra. Give one map each.")
    for option, values, wanted, each in (
        ("--offset", settings.offset, channels, "channel"),
        ("--lambda", settings.lambdas, count, "component"),
    ):
        if values and len(values) not in (1, wanted):
            raise UnmixError(f"{option} has {len(values)} values. Give one, or one a {each} ({wanted}).")


def _detector_range(sources: Sequence[Source], settings: Settings) -> tuple[Floats, Floats]:
    offsets = np.broadcast_to(np.array(settings.offset or 0, float), sources[0].shape[1])
    saturation = settings.saturation or min(source.saturation or np.inf for source in sources)
    if saturation <= offsets.max():
        raise UnmixError(f"--offset is not below the detector's limit of {saturation:g}. Give the dark level.")
    return offsets, saturation - offsets


def _noise_to_use(measured: Noise, model: Model | None, warnings: list[str]) -> Noise:
    """A saved noise model keeps images comparable, as long as it describes this one."""
    saved = model.noise if model else None
    if saved is None or saved.kind != measured.kind:
        return measured
    if len(saved.live) != len(measured.live):
        raise UnmixError(
            f"the model was fitted on {len(saved.live)} channels and the stack has {len(measured.live)}. "
            "Fit a new one with `gmrf-unmix fit`."
        )
    levels = np.divide(
        measured.typical - measured.floor,
        measured.gain,
        out=np.zeros(len(saved.live)),
        where=measured.gain > 0,
    )
    ratio = float(np.median((measured.typical / saved.variance_at(levels))[measured.live]))
    if measured.gain.any() == saved.gain.any() and 0.5 < ratio < 2 and np.array_equal(saved.live, measured.live):
        return saved
    warnings.append(
        "This stack's noise is unlike the saved model's, so it was measured afresh. "
        "If the detector's settings changed, fit a new model with `gmrf-unmix fit`."
    )
    return measured


def _reason_for_no_prior(sample: Sample, maps: Floats, unmixer: LeastSquares) -> str | None:
    present = (~sample.missing).sum() / sample.redundancy
    if min(maps.shape[2:]) < _LEAST_SIDE or present < _LEAST_PIXELS:
        return "The image has too few pixels to fit a spatial prior"
    if not np.ptp(maps, axis=(1, 2, 3)).any():
        return "The image is blank wherever it was sampled"
    if has_spatial_structure(maps, unmixer.in_noise_units().covariance, sample.redundancy):
        return None
    if unmixer.noise.live.sum() == len(maps):
        return "The image shows no spatial structure and has no spare channel to measure its noise by"
    return None


def _flat_priors(spectra: Spectra) -> tuple[Gmrf, ...]:
    return tuple(Gmrf(name, np.zeros((3, 3)), 0.0) for name in spectra.names)


def _priors(spectra: Spectra, coefficients: Floats, variances: Floats, noise: Noise) -> tuple[Gmrf, ...]:
    return tuple(
        Gmrf(name, half_plane_kernel(fitted), noise.variance / float(variance))
        for name, fitted, variance in zip(spectra.names, coefficients, variances, strict=True)
    )


def _priors_of_clean_maps(maps: Source, spectra: Spectra, noise: Noise, settings: Settings) -> tuple[Gmrf, ...]:
    count = maps.shape[1]
    patches = draw_sample([maps], np.zeros(count), np.full(count, np.inf)).whole_patches()
    if min(patches.shape[2:]) < 3:
        raise UnmixError("the maps of --fit-from are too small to fit a prior on. Give larger ones.")
    coefficients, variances = fit_clean(patches, free_mean=settings.mean == "free")
    least = 1e-7 * LeastSquares(spectra.matrix, noise).units ** 2  # a constant map would have an infinite λ
    return _priors(spectra, coefficients, np.maximum(variances, least), noise)


def _match_by_name(priors: Sequence[Gmrf], names: Sequence[str]) -> tuple[Gmrf, ...]:
    by_name = {prior.name: prior for prior in priors}
    if absent := [name for name in names if name not in by_name]:
        raise UnmixError(
            f"the model has no component '{absent[0]}', only {', '.join(map(repr, by_name))}. "
            "Use the spectra that it was fitted with, or fit a new one with `gmrf-unmix fit`."
        )
    return tuple(by_name[name] for name in names)
