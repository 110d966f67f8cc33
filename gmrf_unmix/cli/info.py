"""`gmrf-unmix info`: how a file is understood, and why."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gmrf_unmix.cli.common import verbosity_options
from gmrf_unmix.cli.stack_options import stack_options
from gmrf_unmix.model.text import printable

if TYPE_CHECKING:
    from gmrf_unmix.io.stack import StackOptions


@click.command()
@click.argument("inputs", metavar="INPUT", nargs=-1, required=True, type=click.Path(path_type=Path))
@stack_options
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON.")
@verbosity_options
def info(inputs: tuple[Path, ...], stack_options: "StackOptions", as_json: bool) -> None:
    """Say how a file is understood: its axes, channels and calibration.

    INPUT is a stack, or a folder or list of one file a channel.
    """
    from gmrf_unmix.io.stack import looks_like_channel_files, open_channel_files, open_stack

    if len(inputs) == 1:
        stack = open_stack(inputs[0], stack_options, strict=False)
    elif stack_options.channel_files or looks_like_channel_files(inputs):
        stack = open_channel_files(inputs, stack_options)
    else:
        raise click.UsageError("Give one stack, or --channel-files if these files are the channels of one.")
    with stack:
        facts = stack.describe()
    for line in [json.dumps(facts, allow_nan=False)] if as_json else map(printable, _lines(facts)):
        click.echo(line)


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    size = facts["pixel_size"]
    rows = {
        "Format": facts["format"] + (f", {len(facts['files'])} files" if len(facts["files"]) > 1 else ""),
        "Axes": f"{facts['axes']} ({' × '.join(map(str, facts['shape']))})",
        "Values": facts["dtype"] + (f", saturating at {facts['saturation']:.0f}" if facts["saturation"] else ""),
        "Pixel size": f"{size[0]:.4g} × {size[1]:.4g} µm (y × x)" if size else "unknown",
        "Z spacing": facts["z_spacing"] and f"{facts['z_spacing']:.4g} µm",
        "Interval": facts["frame_interval"] and f"{facts['frame_interval']:.4g} s",
        "Channels": facts["channels"],
    }
    yield facts["path"]
    yield from (f"  {name:<11} {value}" for name, value in rows.items() if value is not None)
    if facts["channel_names"] or facts["wavelengths"] or facts["exposures"]:
        yield from (_channel_line(facts, index) for index in range(facts["channels"]))
    yield from (f"Note: {note}" for note in facts["notes"])
    yield from (f"Warning: {warning}" for warning in facts["warnings"])


def _channel_line(facts: dict[str, Any], index: int) -> str:
    cells = [f"{facts['channel_numbers'][index]:>6}"]
    if names := facts["channel_names"]:
        cells.append(names[index].ljust(max(map(len, names))))
    if facts["wavelengths"]:
        cells.append(f"{facts['wavelengths'][index]:.1f} nm")
    if facts["bands"]:
        cells.append("({:.1f}–{:.1f})".format(*facts["bands"][index]))
    if facts["exposures"]:
        cells.append(f"exposure {1e3 * facts['exposures'][index]:.6g} ms")
    return "  ".join(cells).rstrip()
