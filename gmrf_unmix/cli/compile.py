"""`gmrf-unmix compile`: do beforehand what the first run would."""

import click

from gmrf_unmix.cli.common import logger, verbosity_options
from gmrf_unmix.errors import UnmixError


@click.command()
@verbosity_options
def compile() -> None:
    """Compile for this computer now, as when building a container."""
    from gmrf_unmix.jobs.compiling import compile_everything
    from gmrf_unmix.jobs.machine import allowed_cores
    from gmrf_unmix.native.cache import folder_to_save_in

    if not (folder := folder_to_save_in()):
        raise UnmixError("compiled code cannot be saved anywhere. Set NUMBA_CACHE_DIR to a writable folder.")
    compile_everything(allowed_cores())
    logger.info("Everything is compiled, in %s.", folder)
