"""From wherever the spectra come, and the user's names and colours, to the dyes that the widget lists."""

import logging
from collections.abc import Mapping
from pathlib import Path

from gmrf_unmix.model.colours import Colour
from gmrf_unmix.model.finding import log
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.napari.dyes import Dyes, from_regions, from_table
from gmrf_unmix.napari.picture import Picture
from gmrf_unmix.napari.regions import Outlines, Painted
from gmrf_unmix.napari.task import reported

logger = logging.getLogger("gmrf_unmix")


def listing(
    origin: Outlines | Painted | Path | Dyes | None,
    picture: Picture | None,
    settings: Settings,
    renames: Mapping[str, str],
    colours: Mapping[str, Colour],
) -> tuple[list[str], Dyes | None]:
    """The keys of the rows, and the dyes. The keys outlast an error, since a new name may be its remedy."""
    keys: list[str] = []
    with reported():
        if isinstance(origin, Path) and picture:
            origin = from_table(origin, picture)
        if isinstance(origin, Dyes):
            keys = list(origin.names)
            dyes = origin.renamed(renames)
        elif isinstance(origin, Outlines | Painted) and picture and (regions := origin.regions(picture)):
            keys = list(regions)
            dyes = from_regions(regions, renames, picture, settings)
        else:
            if origin:
                logger.info("Draw a region on each dye, where it is alone." if picture else "Choose a stack.")
            return keys, None
        log([*dyes.findings, *(dyes.measured.findings if dyes.measured else ()), *dyes.close_pairs])
        return keys, dyes.coloured({renames.get(key, key): colour for key, colour in colours.items() if key in keys})
    return keys, None
