"""Putting maps into the viewer."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image

from gmrf_unmix.napari.maps import MARK, NAME, PREVIEW
from gmrf_unmix.napari.reader import LayerData


def show_maps(viewer: Any, results: Sequence[LayerData]) -> list[Any]:
    """In place of the last preview, and of the same stack's earlier maps. Layers are used again, as new ones are slow.

    Other images are hidden, since they would add to the colours.
    """
    selected, owner = viewer.layers.selection.active, results[0][1]["metadata"][MARK]
    earlier = [layer for layer in viewer.layers if layer.metadata.get(MARK) in (PREVIEW, owner)]
    usable = {(layer.metadata[NAME], layer.ndim, tuple(layer.units)): layer for layer in earlier}
    reused = [usable.pop((each["metadata"][NAME], data.ndim, each["units"]), None) for data, each, _ in results]
    for layer in [each for each in viewer.layers if isinstance(each, Image) and each not in reused]:
        if layer in earlier:
            viewer.layers.remove(layer)
        else:
            layer.visible = False

    shown = []
    for layer, (data, attributes, _) in zip(reused, results, strict=True):
        if layer is None:
            shown.append(viewer.add_image(data, rgb=False, **attributes))
            continue
        for name, value in {"data": data, "contrast_limits_range": attributes["contrast_limits"], **attributes}.items():
            setattr(layer, name, value)
        shown.append(layer)
    if selected in viewer.layers and not isinstance(selected, Image):  # Drawing goes on.
        viewer.layers.selection.active = selected
    return shown
