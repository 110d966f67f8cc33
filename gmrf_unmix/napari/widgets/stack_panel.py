"""Choosing the stack."""

from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Signal
from qtpy.QtWidgets import (
    QAbstractItemView,
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QGroupBox,
    QLineEdit,
    QListWidget,
)

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.text import printable
from gmrf_unmix.napari.maps import MARK
from gmrf_unmix.napari.picture import Picture, channel_axes, picture_of
from gmrf_unmix.napari.reader import read_layers
from gmrf_unmix.napari.task import Task
from gmrf_unmix.napari.widgets.parts import Messages, button, row
from gmrf_unmix.napari.widgets.runner import Runner

_CHANGES = ("name", "data", "scale", "translate", "rotate", "shear", "affine", "units")


class StackPanel(QGroupBox):
    """`picture` is None while the choices make no stack."""

    changed = Signal()
    replaced = Signal()  # by another stack

    def __init__(self, viewer: Any, runner: Runner) -> None:
        super().__init__("Stack")
        self._viewer, self._runner = viewer, runner
        self._listed: list[Any] = []
        self.layers: list[Any] = []
        self.picture: Picture | None = None
        self.settings = Settings()

        self.list = QListWidget(selectionMode=QAbstractItemView.SelectionMode.ExtendedSelection, maximumHeight=64)
        self.list.setToolTip("Select one layer with all the channels, or a layer for each, in the order listed here.")
        self.open = button("Open…", self._open, "Open a file with its wavelengths and scale.")
        self.axis, self.planes = QComboBox(), QComboBox()
        self.planes.addItems(["Z slices", "time points"])
        # Warnings give their advice in the command's options, so these two show which they are.
        self.offset = QLineEdit(placeholderText="--offset: none, a number or auto")
        self.offset.setToolTip("What the detector records without light: one number, or one a channel with commas.")
        self.brightfield = QCheckBox("Brightfield (--absorbance auto)", toolTip="Stains darken a bright background.")
        self.messages = Messages()
        self._form = QFormLayout(self)
        self._form.addRow(row(self.list, self.open))
        self._form.addRow("Channels", self.axis)
        self._form.addRow("Planes", self.planes)
        self._form.addRow("Dark level", self.offset)
        self._form.addRow(self.brightfield)
        self._form.addRow(self.messages)

        self.list.itemSelectionChanged.connect(self._selected)
        for signal in (self.axis.activated, self.planes.activated, self.offset.textChanged, self.brightfield.toggled):
            signal.connect(self._read)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed, viewer.layers.events.reordered):
            event.connect(self._list_layers)
        self._list_layers()
        self._read()

    def _open(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open a stack")[0]:
            # A dialog for files cannot choose a folder, so a file in an OME-Zarr store stands for the store.
            chosen = next((each for each in Path(path).parents if each.suffix.lower() == ".zarr"), Path(path))
            self._runner.start(lambda _: read_layers(chosen), self._opened)

    def _opened(self, task: Task) -> None:
        if task.result is None:
            self.messages.say(task.messages)
            return
        added = [self._viewer.add_image(data, **attributes) for data, attributes, _ in task.result]
        self.list.clearSelection()
        self.list.item(self._listed.index(added[0])).setSelected(True)

    def _list_layers(self) -> None:
        """The first image is chosen unasked, but none takes the place of one that was removed."""
        images = [each for each in self._viewer.layers if isinstance(each, Image) and MARK not in each.metadata]
        wanted = self.layers if self._listed else images[:1]
        self._listed = images
        with QSignalBlocker(self.list):
            self.list.clear()
            for at, layer in enumerate(images):
                self.list.addItem(layer.name)
                self.list.item(at).setSelected(layer in wanted and set(wanted) <= set(images))
                layer.events.connect(self._layer_changed)
        self._selected()

    def _layer_changed(self, event: Any) -> None:
        if event.type == "name":
            self._list_layers()
        if event.type in _CHANGES and event.source in self.layers:
            self._offer_axes()

    def _selected(self) -> None:
        chosen = [layer for at, layer in enumerate(self._listed) if self.list.item(at).isSelected()]
        if chosen != self.layers:
            self.layers = chosen
            self.axis.clear()
            self._offer_axes()
            if chosen:
                self.replaced.emit()

    def _offer_axes(self) -> None:
        earlier = self.axis.currentData()
        self.axis.clear()
        for axis in channel_axes(self.layers[0]) if len(self.layers) == 1 else ():
            self.axis.addItem(f"axis {axis}, of length {self.layers[0].level_shapes[0][axis]}", axis)
        self.axis.setCurrentIndex(max(self.axis.findData(earlier), 0))
        self._read()

    def _read(self) -> None:
        picture, messages = None, []
        try:
            self.settings = Settings(
                offset=_offset(self.offset.text().strip()), absorbance="auto" if self.brightfield.isChecked() else None
            )
            if self.layers:
                picture = picture_of(self.layers, self.axis.currentData(), in_time=self.planes.currentIndex() == 1)
                messages = [f"Warning: {each}" for each in picture.file.warnings] if picture.file else []
        except UnmixError as error:
            messages = [f"Error: {error}"]
        self.picture = picture
        self.messages.say(map(printable, messages))
        lone_axis = picture and not picture.file and sum(each > 1 for each in picture.plane_numbers.shape) == 1
        for field, needed in ((self.axis, self.axis.count() > 1), (self.planes, bool(lone_axis))):
            field.setVisible(needed)
            self._form.labelForField(field).setVisible(needed)
        self.changed.emit()


def _offset(text: str) -> Any:
    try:
        return tuple(map(float, text.split(","))) if text not in ("", "auto") else text or None
    except ValueError:
        raise UnmixError(
            f"The dark level '{text}' is not a number. Give one such as 100.5, one a channel, or auto."
        ) from None
