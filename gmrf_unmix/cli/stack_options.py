"""The options that say how to read a stack, shared by every command that reads one."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click


def _series(ctx: click.Context, option: click.Parameter, text: str | None) -> int | str | None:
    return int(text) if text and re.fullmatch(r"-?\d+", text) else text


_OPTIONS = (
    click.option("--axes", metavar="STR", help="The file's axes in order, such as ZCYX, if it labels them wrongly."),
    click.option(
        "--series",
        callback=_series,
        metavar="N|LIST|all",
        help="Which images of the file: numbers from 0, names, patterns such as 'cell*', or all.",
    ),
    click.option(
        "--channels",
        metavar="LIST",
        help="Use only these channels: numbers from 1, names or ranges, such as 1-4,DAPI,500-600nm.",
    ),
    click.option("--drop-channels", metavar="LIST", help="Leave these channels out."),
    click.option("--channel-files", is_flag=True, help="The files given are the channels of one stack."),
    click.option("--per-exposure", is_flag=True, help="Correct each channel for the exposure that its file records."),
)


def stack_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and hand them to the command as one argument, `stack_options: StackOptions`."""

    @functools.wraps(command)
    def gathered(*arguments: Any, **options: Any) -> Any:
        from gmrf_unmix.io.stack import StackOptions

        names = ("axes", "series", "channels", "drop_channels", "channel_files", "per_exposure")
        chosen = StackOptions(**{name: options.pop(name) for name in names})
        return command(*arguments, stack_options=chosen, **options)

    decorated: Callable[..., Any] = gathered
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
