"""What every command shares: verbosity, and how it speaks to the terminal."""

import logging
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import click

from gmrf_unmix.model.text import printable

Command = TypeVar("Command", bound=Callable[..., Any])
logger = logging.getLogger("gmrf_unmix")


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        click.echo(prefix + printable(record.getMessage()), err=True)


def _set_verbosity(ctx: click.Context, option: click.Parameter, given: bool) -> None:
    ctx.meta[str(option.name)] = given
    logger.handlers = [_StandardError()]
    logger.setLevel(
        logging.DEBUG if ctx.meta.get("verbose") else logging.ERROR if ctx.meta.get("quiet") else logging.INFO
    )


def verbosity_options(command: Command) -> Command:
    """Add -q and -v. They set the level of the package's logger, which writes to standard error."""
    for flags, text in (
        (("-v", "--verbose"), "Say more, and show tracebacks."),
        (("-q", "--quiet"), "Print errors only."),
    ):
        option = click.option(*flags, is_flag=True, expose_value=False, callback=_set_verbosity, help=text)
        command = option(command)
    return command


overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing results.")


def command_line() -> tuple[str, ...]:
    """The words that the user typed."""
    return tuple(click.get_current_context().meta["command_line"])


def print_error(error: BaseException) -> None:
    """One line on standard error, after the traceback if -v was given."""
    if logger.level == logging.DEBUG:
        click.echo("".join(traceback.format_exception(error)), err=True, nl=False)
    click.echo(f"Error: {printable(str(error))}", err=True)
