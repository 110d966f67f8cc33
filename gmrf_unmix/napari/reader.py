"""Files as lazy image layers."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gmrf_unmix.batch.discovery import find_stacks
from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack import Stack, StackOptions, open_channel_files, open_stack, stack_stem
from gmrf_unmix.jobs.request import Input
from gmrf_unmix.opening import StackArray

LayerData = tuple[Any, dict[str, Any], str]  # napari's: the data, the layer's attributes, and its kind
_UNITS = {"T": "s", "Z": "µm", "Y": "µm", "X": "µm"}


class FileArray(StackArray):
    """A layer's data that knows which input of `run` it is."""

    def __init__(self, source: Input) -> None:
        self.input = source
        files, options = source.channel_files, source.own_options(StackOptions())
        self.stack: Stack = (
            open_channel_files(files, options) if files else open_stack(source.path, options, strict=False)
        )
        super().__init__(self.stack)


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """napari gives a list for files that are to be stacked, which we leave to others."""
    return read_layers if isinstance(path, str) else None


def read_layers(path: str | Path) -> list[LayerData]:
    """A layer for each series. Only the first is visible, so that no other is read.

    A file that holds one channel of a set stands for the set.
    """
    path = Path(path).absolute()
    arrays = [FileArray(Input(path, Path(stack_stem(path))))]
    if len(arrays[0]) == 1 and (whole := _set_of(path)):
        arrays = [FileArray(whole)]
    elif any(each.code == "series-unread" for each in arrays[0].stack.findings):
        arrays = [FileArray(each) for each in find_stacks([path], StackOptions(series="all"), recursive=False)]
    return [(array, {**_attributes(array), "visible": array is arrays[0]}, "image") for array in arrays]


def _set_of(path: Path) -> Input | None:
    with suppress(UnmixError, OSError):  # The file itself can be read, whatever is wrong with its folder.
        stacks = find_stacks([path.parent], StackOptions(), recursive=False)
        return next((each for each in stacks if path in each.channel_files), None)
    return None


def _attributes(array: FileArray) -> dict[str, Any]:
    return {
        "name": array.input.name.name,
        "rgb": False,
        "axis_labels": tuple(array.axes),
        "scale": [step or 1 for step in array.scale],
        "units": [_UNITS[axis] if step else "pixel" for axis, step in zip(array.axes, array.scale, strict=True)],
        "contrast_limits": contrast_limits(array),
        "metadata": {"wavelengths": array.wavelengths, "channel_names": array.channel_names},
    }


def contrast_limits(array: Any) -> tuple[float, float]:
    """From the middle of the middle plane, over all of the first axis if there is one before y and x."""
    *others, height, width = array.shape
    planes = [slice(None, None, 1 + length // 32) if at == 0 else length // 2 for at, length in enumerate(others)]
    middle = np.asarray(array[*planes, *(slice(max(side // 2 - 512, 0), side // 2 + 512) for side in (height, width))])
    positive = middle[np.isfinite(middle) & (middle > 0)]
    return 0, float(np.percentile(positive, 99.8)) if positive.size else 1
