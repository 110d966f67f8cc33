"""Getting the spectra."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QFileDialog, QGroupBox, QSpinBox, QVBoxLayout

from gmrf_unmix.jobs.progress import Advance
from gmrf_unmix.napari.dyes import Dyes, by_learning, from_controls
from gmrf_unmix.napari.origin import listing
from gmrf_unmix.napari.regions import KEY, Outlines, Painted
from gmrf_unmix.napari.saving import save_table
from gmrf_unmix.napari.task import Task
from gmrf_unmix.napari.widgets.dye_list import DyeList, Plot
from gmrf_unmix.napari.widgets.parts import Messages, button, row
from gmrf_unmix.napari.widgets.runner import Runner
from gmrf_unmix.napari.widgets.stack_panel import StackPanel

_PAUSE = 150  # ms without a change before the spectra are measured again
_EDITS = ("data", "paint", "scale", "translate", "rotate", "shear", "affine")


class SpectraPanel(QGroupBox):
    """`dyes` is None while there are no spectra, or they are out of date."""

    changed = Signal()

    def __init__(self, viewer: Any, stack: StackPanel, runner: Runner) -> None:
        super().__init__("Spectra")
        self._viewer, self._stack, self._runner = viewer, stack, runner
        self._origin: Any = None  # a layer of regions, the path of a table, or `Dyes`
        self._shown: Dyes | None = None
        self.dyes: Dyes | None = None
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE)
        self._pause.timeout.connect(self._measure)

        self.regions = button("Regions", self._draw, "Use the selected Shapes or Labels layer, or else start one.")
        self.table = button("Table…", self._load_table, "A table with one column a dye.")
        self.controls = button("Controls…", self._load_controls, "A folder with a stack of each dye alone.")
        self.learn = button("Learn", self._learn, "Refine the spectra shown from the stack, and find new ones.")
        self.unknown = QSpinBox(prefix="new dyes: ", maximum=32)
        self.clear = button("Clear", lambda: self._use(None))
        self.save = button("Save table…", self._save)
        self.plot, self.list, self.messages = Plot(), DyeList(), Messages()
        layout = QVBoxLayout(self)
        sources, learning = row(self.regions, self.table, self.controls), row(self.learn, self.unknown)
        for widget in (sources, learning, self.plot, self.messages, self.list, row(self.clear, self.save)):
            layout.addWidget(widget)

        stack.changed.connect(self._outdate)
        self.list.changed.connect(self._outdate)
        viewer.layers.events.inserted.connect(self._inserted)
        viewer.layers.events.removed.connect(self._removed)
        for layer in viewer.layers:
            self._adopt(layer)

    @property
    def is_stale(self) -> bool:
        return bool(self._pause.isActive())

    def _use(self, origin: Any) -> None:
        if origin != self._origin:  # napari hands out proxies of its layers, which are equal but never identical.
            self._origin, self._shown = origin, None
            self.list.reset(dict(origin.chosen) if isinstance(origin, Dyes) else {})
        if isinstance(origin, Shapes | Labels):
            origin.events.connect(self._edited)
        self._outdate()

    def _inserted(self, event: Any) -> None:
        self._adopt(event.value)

    def _adopt(self, layer: Any) -> None:
        """Regions that were made for this widget, as the sample's are, need no asking."""
        if self._origin is None and isinstance(layer, Shapes) and KEY in layer.features:
            self._use(layer)

    def _removed(self, event: Any) -> None:
        """The spectra outlive their regions, but not the last layer."""
        if not self._viewer.layers:
            self._use(None)
        elif event.value == self._origin:
            self._use(self._shown)

    def _edited(self, event: Any) -> None:
        undone = event.type == "set_data" and isinstance(event.source, Labels)  # Undo has no event of its own.
        if event.source == self._origin and (event.type in _EDITS or undone):
            self._outdate()

    def _draw(self) -> None:
        layer, picture = self._viewer.layers.selection.active, self._stack.picture
        if picture and not isinstance(layer, Shapes | Labels):
            place = picture.overlay.attributes()
            layer = self._viewer.add_shapes(name="regions", ndim=len(place["scale"]), face_color="transparent", **place)
            layer.mode = "add_rectangle"
        self._use(layer)

    def _load_table(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open a table of spectra")[0]:
            self._use(Path(path))

    def _load_controls(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Choose the folder of controls"):
            self._find(partial(from_controls, Path(folder), self._stack.settings))

    def _learn(self) -> None:
        if not (self.dyes or self.unknown.value()):
            self.messages.say(["Error: Say how many new dyes there are to find."])
        elif picture := self._stack.picture:
            self._find(partial(by_learning, self.dyes, self.unknown.value(), picture, self._stack.settings))

    def _find(self, find: Callable[[], Dyes]) -> None:
        """Slow work, done once. The earlier spectra stay if it fails or is cancelled."""

        def work(advance: Advance) -> Dyes:
            dyes = find()
            advance(1)
            return dyes

        def done(task: Task) -> None:
            if task.result:
                self._use(task.result)
                self.unknown.setValue(0)  # They are new no more, and the next Learn would add as many again.
            self.messages.say(task.messages)

        self._runner.start(work, done)

    def _save(self) -> None:
        dyes = self.dyes
        if dyes and (path := QFileDialog.getSaveFileName(self, "Save the spectra", "spectra.csv", "Table (*.csv)")[0]):
            self._runner.start(lambda _: save_table(dyes, Path(path)), lambda task: self.messages.say(task.messages))

    def _outdate(self) -> None:
        self.dyes = None
        self._pause.start()
        self.changed.emit()

    def _measure(self) -> None:
        if self._runner.busy:
            self._pause.start()
            return
        origin = self._origin
        if isinstance(origin, Shapes | Labels):
            origin = Outlines.of(origin) if isinstance(origin, Shapes) else Painted.of(origin)
        choices = self._stack.picture, self._stack.settings, dict(self.list.renames), dict(self.list.colours)
        self._runner.start(lambda _: listing(origin, *choices), self._measured)

    def _measured(self, task: Task) -> None:
        if self.is_stale:  # More has changed since.
            return
        keys, self.dyes = task.result or ([], None)
        self._shown = self.dyes
        self.list.show_keys(keys, self.dyes)
        self.plot.show_dyes(self.dyes)
        self.messages.say(task.messages)
        if isinstance(layer := self._origin, Shapes) and layer.nshapes:
            layer.edge_color = np.array([self.list.colour_of(key, self.dyes) for key in layer.features[KEY]]) / 255
