"""Opening the files of a request, and making the plan for them."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.estimate.separability import check_spectra
from gmrf_unmix.io.model_file import read_model
from gmrf_unmix.io.stack import Stack, open_stack
from gmrf_unmix.io.tables import open_with_spectra
from gmrf_unmix.jobs.request import Request
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.unmixing.plan import Plan, make_plan


def open_input(path: Path, request: Request) -> tuple[Stack, Spectra, list[str]]:
    """The stack, usable spectra for its channels, and warnings about either."""
    stack, spectra, warnings = open_with_spectra(path, request.spectra, request.stack_options)
    with concerning(request.spectra):
        check_spectra(spectra)
    return stack, spectra, [*stack.warnings, *warnings]


def open_truth(path: Path, stack: Stack, spectra: Spectra) -> Stack:
    """Maps that are known to be right for this stack."""
    truth = _open_known_maps(path, spectra)
    wanted = (stack.shape[0], len(spectra.names), *stack.shape[2:])
    if truth.shape != wanted:
        raise UnmixError(
            f"{path}: has the shape {truth.shape} in planes, maps, rows and columns, where {stack.path.name} "
            f"needs {wanted}. Give the truth of that stack."
        )
    return truth


def plan_for(stacks: Sequence[Stack], spectra: Spectra, request: Request) -> Plan:
    """One plan for all of `stacks`."""
    model = read_model(request.model) if request.model else None
    with ExitStack() as files:
        clean_maps = files.enter_context(_open_known_maps(request.fit_from, spectra)) if request.fit_from else None
        with concerning(stacks[0].path):
            return make_plan(stacks, spectra, request.settings, model=model, clean_maps=clean_maps)


def _open_known_maps(path: Path, spectra: Spectra) -> Stack:
    maps = open_stack(path, expected_channels=len(spectra.names), strict=False)
    if maps.shape[1] != len(spectra.names):
        raise UnmixError(f"{path}: holds {maps.shape[1]} maps for {len(spectra.names)} spectra. Give one map each.")
    names = maps.metadata.channel_names or ()
    if sorted(names) == sorted(spectra.names) and names != spectra.names:
        raise UnmixError(f"{path}: its maps are in the order {', '.join(names)}. Put the spectra in that order too.")
    return maps
