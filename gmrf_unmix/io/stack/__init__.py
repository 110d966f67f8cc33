"""Image files as (plane, channel, y, x) stacks that are read a region at a time.

`formats` turns a file into `Series` of `Band`s; `choice` takes one, or `channel_files` joins several; `axes`
decides which axis holds the channels; `channels` picks among them; `Stack` reads them, through a cache
of the blocks that `pages` decodes.
"""

from gmrf_unmix.io.stack.channel_files import channel_sets, looks_like_channel_files
from gmrf_unmix.io.stack.filenames import (
    STACK_SUFFIXES,
    find_channel_files,
    is_companion,
    set_name,
    stack_stem,
)
from gmrf_unmix.io.stack.formats import is_whole_stack
from gmrf_unmix.io.stack.listing import Listed, list_series
from gmrf_unmix.io.stack.metadata import Metadata
from gmrf_unmix.io.stack.opening import open_channel_files, open_stack, read_maps
from gmrf_unmix.io.stack.options import StackOptions
from gmrf_unmix.io.stack.stack import Stack

__all__ = [
    "STACK_SUFFIXES",
    "Listed",
    "Metadata",
    "Stack",
    "StackOptions",
    "channel_sets",
    "find_channel_files",
    "is_companion",
    "is_whole_stack",
    "list_series",
    "looks_like_channel_files",
    "open_channel_files",
    "open_stack",
    "read_maps",
    "set_name",
    "stack_stem",
]
