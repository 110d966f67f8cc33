"""From the files, folders and patterns on the command line to stacks."""

import glob
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from gmrf_unmix.errors import SettingsError, UnmixError
from gmrf_unmix.io.stack import (
    STACK_SUFFIXES,
    StackOptions,
    channel_sets,
    find_channel_files,
    looks_like_channel_files,
    open_stack,
    set_name,
    stack_stem,
)
from gmrf_unmix.jobs.outputs import is_result
from gmrf_unmix.jobs.request import Input, Request

logger = logging.getLogger("gmrf_unmix")

_MAY_SPAN_FILES = re.compile(r"\.ome\.|mmstack|ndtiff", re.IGNORECASE)


def find_inputs(arguments: Sequence[Path], request: Request, *, recursive: bool) -> list[Input]:
    """Each stack once. A file that is missing stays in the list, to fail in its turn."""
    others = {file.resolve() for file in request.files.values() if file}
    paths = [path for argument in arguments for path in _expanded(argument)]
    if len(arguments) > 1 or paths != list(arguments):  # A pattern, expanded by the shell or by us, takes too much.
        paths = [path for path in paths if _is_input(path, others)]

    as_channels = request.stack_options.channel_files
    inputs = _listed_stacks([path for path in paths if not path.is_dir()], as_channels)
    for root in filter(Path.is_dir, paths):
        found = [
            stack
            for folder in (_tree(root, set()) if recursive else [root])
            for stack in _folder_stacks(folder, folder.relative_to(root), others, as_channels)
        ]
        if not found:
            remedy = "Check the path." if recursive else "For its subfolders, pass --recursive."
            logger.warning("%s: holds no stack. %s", root, remedy)
        inputs += found
    if not inputs:
        raise UnmixError(f"{arguments[0]}: no stack is there. Give TIFF or LSM files, or their folder.")
    distinct = {(each.path.parent.resolve(), each.path.name): each for each in inputs}
    return _one_for_each_set(list(distinct.values()), request.stack_options)


def refuse_shared_names(inputs: Sequence[Input]) -> None:
    """Case does not count, since on many filesystems it does not."""
    owners: dict[str, Input] = {}
    for each in inputs:
        if (first := owners.setdefault(str(each.name).casefold(), each)) is not each:
            raise SettingsError(
                f"{first.path} and {each.path}: both would be written as {each.name}. Rename one, unmix them "
                "into separate folders, or give the folder above them with --recursive."
            )


def _expanded(argument: Path) -> list[Path]:
    """On Windows no shell does this."""
    if argument.exists():
        return [argument]
    matches = sorted(map(Path, glob.glob(str(argument), recursive=True)))  # noqa: PTH207
    images = [path for path in matches if path.suffix.lower() in (*STACK_SUFFIXES, ".png")]
    folders = [] if "**" in str(argument) else list(filter(Path.is_dir, matches))
    return images + folders or [argument]


def _is_input(path: Path, others: set[Path]) -> bool:
    if skipped := is_result(path) or path.resolve() in others:
        logger.debug("%s is a result, or is named in an option, and is skipped.", path)
    return not skipped


def _tree(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Links are followed, but not in circles."""
    if folder.resolve() not in seen:
        seen.add(folder.resolve())
        yield folder
        for child in sorted(folder.iterdir()):
            if child.is_dir() and not child.name.startswith("."):
                yield from _tree(child, seen)


def _listed_stacks(files: list[Path], as_channels: bool) -> list[Input]:
    by_folder: dict[Path, list[Path]] = {}
    for file in files:
        by_folder.setdefault(files[0].parent if as_channels else file.parent, []).append(file)
    stacks = []
    for folder, group in by_folder.items():
        if len(group) > 1 and (as_channels or looks_like_channel_files(group)):
            stacks.append(Input(folder, Path(stack_stem(folder)), tuple(group)))
        else:
            stacks += _several_stacks(group, Path())
    return stacks


def _folder_stacks(folder: Path, place: Path, others: set[Path], as_channels: bool) -> list[Input]:
    """`place` is where the folder lies in the tree that the results mirror."""
    images = [file for file in find_channel_files(folder) if _is_input(file, others)]
    tiffs = [file for file in images if file.suffix.lower() in STACK_SUFFIXES]
    channels = tiffs or images  # A PNG among TIFFs is a picture to look at.
    if channels and (as_channels or looks_like_channel_files(channels)):
        return [Input(folder, place.parent / stack_stem(folder), tuple(channels))]
    return _several_stacks(tiffs, place)


def _several_stacks(files: list[Path], place: Path) -> list[Input]:
    """Files that are not all one stack. Those that are the channels of one are named by what they share."""
    return [
        Input(group[0], place / (set_name(group) or stack_stem(group[0].parent)), tuple(group))
        if len(group) > 1
        else Input(group[0], place / stack_stem(group[0]))
        for group in channel_sets(files)
    ]


def _one_for_each_set(inputs: list[Input], options: StackOptions) -> list[Input]:
    """Every file of a multi-file set opens as the whole stack, so the first stands for all."""
    kept, owners = [], dict[Path, Input]()
    for each in inputs:
        if len(inputs) > 1 and not each.channel_files and _MAY_SPAN_FILES.search(each.path.name):
            own = each.path.resolve()
            if own in owners and not each.path.is_symlink():
                logger.debug("%s is a part of %s.", each.path, owners[own].path)
                continue
            files = _files_of(each.path, options)
            if files and own not in files:
                logger.warning(
                    "%s: is left out: it holds another series of the same set as %s. Unmix it with --series.",
                    each.path,
                    files[0].name,
                )
                continue
            if len(files) > 1:
                owners |= dict.fromkeys(files, each)
        kept.append(each)
    return kept


def _files_of(path: Path, options: StackOptions) -> list[Path]:
    try:
        with open_stack(path, StackOptions(series=options.series), strict=False) as stack:
            return [file.resolve() for file in stack.files]
    except UnmixError:
        return []  # Its job will say what is wrong.
