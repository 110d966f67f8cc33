"""One colour a component, the same in every picture and file."""

from itertools import cycle, islice

Colour = tuple[int, int, int]

# Okabe and Ito's palette for colour-blind readers, ordered so that the first few differ most on black.
_PALETTE: tuple[Colour, ...] = (
    (86, 180, 233),
    (230, 159, 0),
    (204, 121, 167),
    (0, 158, 115),
    (240, 228, 66),
    (0, 114, 178),
    (213, 94, 0),
    (153, 153, 153),
)


def component_colours(count: int) -> list[Colour]:
    """RGB from 0 to 255. Past eight components the colours repeat."""
    return list(islice(cycle(_PALETTE), count))
