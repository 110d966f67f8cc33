"""Which channels are used: not transmitted light or bad bands, and those that the user selects."""

import re
from collections.abc import Sequence

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack.metadata import Channel
from gmrf_unmix.io.stack.options import StackOptions

# What Zeiss, Leica, Nikon, Olympus and Micro-Manager users call it, with an optional track number.
_TRANSMITTED = re.compile(
    r"(t[- _]?pmt|chd|td|esid|pmt trans|trans(mission|mitted([- _]light)?)?|(tl )?(bright[- _]?field|dic)|bf"
    r"|phase[- _]contrast)([- _]?t?\d)?",
    re.IGNORECASE,
)
_NUMBERS = re.compile(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?")
_WAVELENGTHS = re.compile(r"(\d+(?:\.\d+)?)\s*-\s*(\d+(?:\.\d+)?)\s*nm")


def transmitted_light(channels: Sequence[Channel]) -> list[int]:
    """The transmitted-light channels among fluorescence ones. In an absorption image there are none."""
    found = [
        index
        for index, channel in enumerate(channels)
        if channel.transmitted or _TRANSMITTED.fullmatch(channel.name or "")
    ]
    return found if len(found) < len(channels) else []


def bad_bands(channels: Sequence[Channel]) -> list[int]:
    """The channels that the file says not to use, unless it says so of all."""
    found = [index for index, channel in enumerate(channels) if channel.bad]
    return found if len(found) < len(channels) else []


def select(channels: Sequence[Channel], options: StackOptions) -> list[int]:
    """The indices of the channels to use, in the order that --channels gives."""
    if options.channels is None:
        unwanted = {*transmitted_light(channels), *bad_bands(channels)}
        kept = [index for index in range(len(channels)) if index not in unwanted]
    else:
        kept = _parse(options.channels, channels, "--channels")
    if options.drop_channels is not None:
        dropped = _parse(options.drop_channels, channels, "--drop-channels")
        kept = [index for index in kept if index not in dropped]
    if not kept:
        raise UnmixError(f"--drop-channels {options.drop_channels} leaves no channel. Drop fewer.")
    return kept


def fits(length: int, options: StackOptions, expected: int) -> bool:
    """Whether an axis of `length` has `expected` channels, before or after the user's selection."""
    try:
        return length == expected or len(select([Channel()] * length, options)) == expected
    except UnmixError:
        return False


def label(channels: Sequence[Channel], indices: Sequence[int]) -> str:
    """For messages: "3 (DAPI), 4"."""
    return ", ".join(f"{at + 1} ({channels[at].name})" if channels[at].name else f"{at + 1}" for at in indices)


def _parse(text: str, channels: Sequence[Channel], flag: str) -> list[int]:
    indices = []
    for item in text.split(","):
        if not (found := _matching(item.strip(), channels)):
            raise UnmixError(
                f"{flag} {item.strip()} matches none of its channels, numbered 1 to {len(channels)}. "
                "Use the numbers, names or wavelengths that `gmrf-unmix info` lists."
            )
        indices += found
    return list(dict.fromkeys(indices))


def _matching(item: str, channels: Sequence[Channel]) -> list[int]:
    if numbers := _NUMBERS.fullmatch(item):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if 1 <= first <= last <= len(channels):
            return list(range(first - 1, last))
        if first == 0:  # Someone is counting from 0, and the other numbers would be off by one.
            return []
    if span := _WAVELENGTHS.fullmatch(item):
        low, high = float(span[1]), float(span[2])
        return [at for at, each in enumerate(channels) if each.wavelength and low <= each.wavelength <= high]
    named = [at for at, each in enumerate(channels) if (each.name or "").casefold() == item.casefold()]
    return named or [at for at, each in enumerate(channels) if (each.filter_name or "").casefold() == item.casefold()]
