"""`gmrf-unmix spectra`: one module a subcommand, and `common` for what they share."""

import click

from gmrf_unmix.cli.spectra.controls import controls
from gmrf_unmix.cli.spectra.learn import learn
from gmrf_unmix.cli.spectra.library import library
from gmrf_unmix.cli.spectra.regions import regions


@click.group(commands=[controls, regions, library, learn])
def spectra() -> None:
    """Make the spectra table that `run` needs."""
