"""One model for many stacks."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gmrf_unmix.batch.exposures import unlike_exposures
from gmrf_unmix.errors import SettingsError, UnmixError
from gmrf_unmix.io.atomic import refuse_existing, staged, writing
from gmrf_unmix.io.json_file import write_json
from gmrf_unmix.io.model_file import model_document
from gmrf_unmix.io.stack import Stack
from gmrf_unmix.jobs.inputs import Opened, open_input, plan_for
from gmrf_unmix.jobs.machine import default_memory
from gmrf_unmix.jobs.memory import Allowance, cache_for_fit
from gmrf_unmix.jobs.request import Input, Request
from gmrf_unmix.model.arrays import Array
from gmrf_unmix.model.finding import Finding, about
from gmrf_unmix.unmixing.threads import single_threaded_blas


def fit_files(inputs: Sequence[Input], out: Path, request: Request, advance: Callable[[float], None]) -> list[Finding]:
    """Write the model to `out`, and return the findings. `advance` is told the share that has been read."""
    if request.settings.prior == "none":
        raise SettingsError("--prior none leaves nothing to fit.")
    opened = [open_input(each, request.for_input(each)) for each in inputs]
    first = opened[0]
    allowance = Allowance(default_memory(), threads=1)
    for other in opened:
        other.limit_caches(cache_for_fit(other, allowance))
        if not np.array_equal(other.spectra.matrix, first.spectra.matrix):
            exposed = other.stack.metadata.exposures != first.stack.metadata.exposures
            raise UnmixError(
                f"{other.stack.path}: has other {'exposures' if exposed else 'channels'} than {first.stack.path}. "
                "Fit each kind apart."
            )

    with staged(out) as (temporary,), single_threaded_blas():
        files = [*request.files.values(), *(file for each in opened for file in each.files)]
        refuse_existing(out, overwrite=request.overwrite, inputs=files)
        stacks = [each.stack for each in opened]
        turns = _Turns(stacks, advance)
        plan = plan_for([_InTurn(turns, stack) for stack in stacks], opened, request)
        if plan.settings.prior == "none":
            raise UnmixError(
                f"{first.stack.path}: is too small, blank or without structure to fit a prior on. Use another."
            )
        with writing(temporary):
            write_json(temporary, model_document(plan.model))
    exposures = {str(stack.path): stack.metadata.exposures for stack in stacks}
    return [*_findings(opened), *(about(*each) for each in unlike_exposures(exposures).items()), *plan.findings]


class _Turns:
    """The sample is drawn from one stack after another, so only the current one needs to keep pixels."""

    def __init__(self, stacks: list[Stack], advance: Callable[[float], None]) -> None:
        self._stacks, self._advance, self._current = stacks, advance, stacks[0]

    def take(self, stack: Stack) -> None:
        if stack is not self._current:
            self._current.close()
            self._current = stack
            self._advance(self._stacks.index(stack) / len(self._stacks))


class _InTurn:
    """The `Source` for one of the stacks."""

    def __init__(self, turns: _Turns, stack: Stack) -> None:
        self._turns, self._stack = turns, stack
        self.shape, self.dtype, self.saturation = stack.shape, stack.dtype, stack.saturation

    def read(self, plane: int, rows: slice, columns: slice, *, out: Array | None = None) -> Array:
        self._turns.take(self._stack)
        return self._stack.read(plane, rows, columns, out=out)


def _findings(opened: Sequence[Opened]) -> list[Finding]:
    """Each once, with the name of its stack unless it holds for all."""
    everywhere = [found for found in opened[0].findings if all(found in each.findings for each in opened)]
    return everywhere + [
        about(each.stack.path, found) for each in opened for found in each.findings if found not in everywhere
    ]
