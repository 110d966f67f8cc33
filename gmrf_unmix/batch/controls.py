"""From a set of single-dye stacks to their spectra."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gmrf_unmix.batch.discovery import find_stacks
from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.io.stack import Stack, StackOptions
from gmrf_unmix.io.stack.exposures import all_equal, in_milliseconds
from gmrf_unmix.jobs.inputs import open_multichannel, unlike_bands
from gmrf_unmix.jobs.request import Input
from gmrf_unmix.jobs.spectra_files import SpectraTable, refuse_repeated_names
from gmrf_unmix.model.finding import Finding, about, warning
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.solvers.progress import reached
from gmrf_unmix.spectra.controls import measure_control
from gmrf_unmix.spectra.measurement import Measurement

_SAME_SETTINGS = "Record every control with the settings of the sample."


@dataclass(frozen=True, eq=False)
class Measured:
    """For each spectrum of the table, the closed stack that it is from and its standard error in degrees."""

    table: SpectraTable
    stacks: list[Stack]
    errors: list[float]
    findings: list[Finding]


def for_controls(settings: Settings) -> Settings:
    """A sample's, less --offset auto: a control's slope does not need its dark level, which it may not show."""
    return replace(settings, offset=None) if settings.offset == "auto" else settings


def measure_controls(
    paths: Sequence[Path], options: StackOptions, settings: Settings, *, recursive: bool = False
) -> Measured:
    """`paths` are files, folders or patterns. Each stack, or each series that `options` list, names a spectrum."""
    sources = [each for path in paths for each in find_stacks([path], options, recursive=recursive)]
    names = [each.series.name.rpartition("/")[2] if each.series else each.name.name for each in sources]
    refuse_repeated_names(zip(names, sources, strict=True))

    stacks = [open_multichannel(each, options) for each in sources]
    findings, measurements = [], list[Measurement]()
    for source, name, stack in zip(sources, names, stacks, strict=True):
        reached(len(measurements) / len(stacks))
        with stack, concerning(source):
            unlike = _compare_channels(stack, stacks[0], sources[0])
            measurements.append(found := measure_control(stack, settings))
        findings += [about(source, each) for each in (*stack.findings, *unlike, *found.findings)]
        findings += [warning("control-doubtful", f"The control '{name}' {text}") for text in found.warnings]
    if not options.per_exposure:
        findings += _compare_exposures(stacks, sources)
    spectra = Spectra(np.column_stack([each.spectrum for each in measurements]), tuple(names))
    return Measured(SpectraTable.measured_in(stacks, spectra), stacks, [each.error for each in measurements], findings)


def _compare_channels(stack: Stack, first: Stack, other: Input) -> list[Finding]:
    if stack.shape[1] != first.shape[1]:
        raise UnmixError(f"has {stack.shape[1]} channels, but {other} has {first.shape[1]}. {_SAME_SETTINGS}")
    for ours, theirs in zip(stack.metadata.wavelengths or (), first.metadata.wavelengths or (), strict=False):
        if abs(ours - theirs) > 1:
            raise UnmixError(f"has a band at {ours:g} nm where {other} has {theirs:g} nm. {_SAME_SETTINGS}")
    findings = unlike_bands(stack.metadata.bands, first.metadata.bands, str(other))
    names, first_names = (each.metadata.filter_names or each.metadata.channel_names for each in (stack, first))
    if names and first_names and names != first_names:
        if sorted(names) == sorted(first_names):
            raise UnmixError(f"has the channels of {other} in another order. {_SAME_SETTINGS}")
        message = f"It and {other} name their channels differently. They were paired in order."
        findings.append(warning("control-channels-differ", message))
    return findings


def _compare_exposures(stacks: Sequence[Stack], sources: Sequence[Input]) -> Iterator[Finding]:
    """A control that is exposed longer in every channel gives the same spectrum, and is no fault."""
    known = [
        (source, times) for source, stack in zip(sources, stacks, strict=True) if (times := stack.metadata.exposures)
    ]
    for source, times in known[1:]:
        first, first_times = known[0]
        if not all_equal(np.divide(times, first_times)):
            yield warning(
                "control-exposures-differ",
                f"{source} has exposures of {in_milliseconds(times)}, and {first} of {in_milliseconds(first_times)}. "
                "Pass --per-exposure to `run`, to correct for that.",
            )
