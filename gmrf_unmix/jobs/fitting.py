"""One model for many stacks."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gmrf_unmix.errors import SettingsError, UnmixError
from gmrf_unmix.io.atomic import refuse_existing, staged
from gmrf_unmix.io.json_file import write_json
from gmrf_unmix.io.model_file import model_document
from gmrf_unmix.jobs.inputs import open_input, plan_for
from gmrf_unmix.jobs.request import Request
from gmrf_unmix.unmixing.threads import single_threaded_blas


def fit_files(paths: Sequence[Path], out: Path, request: Request, *, overwrite: bool) -> list[str]:
    """Write the model to `out`, and return the warnings."""
    if request.settings.prior == "none":
        raise SettingsError("--prior none leaves nothing to fit.")
    refuse_existing(out, overwrite=overwrite)
    with staged(out) as (temporary,), ExitStack() as files, single_threaded_blas():
        opened = [open_input(path, request) for path in paths]
        stacks = [files.enter_context(stack) for stack, _, _ in opened]
        spectra = opened[0][1]
        for stack, own_spectra, _ in opened:
            if not np.array_equal(own_spectra.matrix, spectra.matrix):
                raise UnmixError(f"{stack.path}: has other channels than {paths[0]}. Fit a model for each kind.")
        plan = plan_for(stacks, spectra, request)
        if plan.settings.prior == "none":
            raise UnmixError(f"{paths[0]}: is too small, blank or without structure to fit a prior on. Use another.")
        write_json(temporary, model_document(plan.model))
    return list(dict.fromkeys([*(warning for _, _, warnings in opened for warning in warnings), *plan.warnings]))
