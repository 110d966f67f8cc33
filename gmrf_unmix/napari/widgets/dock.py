"""The dock widget: the panels, and the buttons that unmix."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.viewer import Viewer
from qtpy.QtWidgets import QCheckBox, QFileDialog, QScrollArea, QVBoxLayout, QWidget

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.jobs.compiling import compile_ordinary
from gmrf_unmix.jobs.machine import allowed_cores
from gmrf_unmix.jobs.progress import Advance
from gmrf_unmix.napari.dyes import Dyes
from gmrf_unmix.napari.picture import Picture
from gmrf_unmix.napari.preview import Previewer, part_in_view
from gmrf_unmix.napari.reader import LayerData
from gmrf_unmix.napari.results import saved_layers, unmixed_layers
from gmrf_unmix.napari.saving import Options, save
from gmrf_unmix.napari.task import Task, Work
from gmrf_unmix.napari.widgets.parts import Messages, button, row
from gmrf_unmix.napari.widgets.runner import Runner
from gmrf_unmix.napari.widgets.showing import show_maps
from gmrf_unmix.napari.widgets.spectra_panel import SpectraPanel
from gmrf_unmix.napari.widgets.stack_panel import StackPanel


class UnmixWidget(QWidget):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._viewer, self._previewer = napari_viewer, Previewer()
        self._compared: list[tuple[Any, Any, Any]] = []  # a preview's layer, its maps, and those of per-pixel unmixing
        self.runner = Runner()
        self.stack = StackPanel(napari_viewer, self.runner)
        self.spectra = SpectraPanel(napari_viewer, self.stack, self.runner)

        self.preview = button("Preview", self._preview, "Unmix the part in view.")
        self.unmix = button("Unmix", self._unmix, "Unmix the whole stack.")
        self.save = button("Save…", self._save, "Unmix the whole stack into a folder.")
        self.per_pixel = QCheckBox("Preview per pixel", toolTip="Compare with unmixing each pixel by itself.")
        self.residual = QCheckBox("Residual", toolTip="Add a map of what the spectra leave unexplained.")
        self.uncertainty = QCheckBox("Uncertainty", toolTip="Add each pixel's standard deviation.")
        self.messages, self.command = Messages(), Messages()

        panels = QWidget()
        column = QVBoxLayout(panels)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.stack)
        column.addWidget(self.spectra)
        column.addStretch()
        scroll = QScrollArea(widgetResizable=True, minimumWidth=340)
        scroll.setWidget(panels)
        layout = QVBoxLayout(self)
        options, actions = (
            row(self.per_pixel, self.residual, self.uncertainty),
            row(self.preview, self.unmix, self.save),
        )
        for widget in (scroll, options, actions, self.runner, self.messages, self.command):
            layout.addWidget(widget)

        self.per_pixel.toggled.connect(self._compare)
        self.stack.replaced.connect(self._forget)
        self.runner.changed.connect(self._enable)
        self.spectra.changed.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        idle, spectra = not self.runner.busy, self.spectra
        has_stack, has_dyes = self.stack.picture is not None, spectra.dyes is not None
        for buttons, ready in (
            ((self.stack.open, spectra.table, spectra.controls), idle),
            ((spectra.regions,), has_stack),
            ((spectra.learn,), idle and has_stack and not spectra.is_stale),
            ((spectra.save,), idle and has_dyes),
            ((self.preview, self.unmix, self.save), idle and has_stack and has_dyes),
        ):
            for each in buttons:
                each.setEnabled(ready)

    def _forget(self) -> None:
        """The verdict on one stack must not seem to be that on the next."""
        self.messages.say([])
        self.command.say([])

    def _choices(self) -> tuple[Picture, Dyes, Options]:
        assert self.stack.picture is not None
        assert self.spectra.dyes is not None
        options = Options(self.stack.settings, self.uncertainty.isChecked(), self.residual.isChecked())
        return self.stack.picture, self.spectra.dyes, options

    def _start(self, work: Work, done: Callable[[Task], None]) -> None:
        """Compiling comes first, and in other processes: a job tells of it too late, and here it would jam Qt."""

        def compiled(advance: Advance) -> Any:
            compile_ordinary(allowed_cores())
            return work(advance)

        self.runner.start(compiled, done, self.messages)

    def _preview(self) -> None:
        (picture, dyes, options), previewer = self._choices(), self._previewer
        try:
            view = part_in_view(self.stack.layers[0], self._viewer.dims, picture)
        except UnmixError as error:
            self.messages.say([f"Error: {error}"])
            return
        self._start(lambda advance: previewer(picture, dyes, options.settings, view, advance), self._previewed)

    def _previewed(self, task: Task) -> None:
        self.messages.say(task.messages)
        if task.result:
            ours, plain = task.result
            layers = show_maps(self._viewer, ours)
            self._compared = [(layer, a[0], b[0]) for layer, a, b in zip(layers, ours, plain, strict=True)]
            if self.per_pixel.isChecked():
                self._compare()

    def _compare(self) -> None:
        for layer, ours, plain in self._compared:
            layer.data = plain if self.per_pixel.isChecked() else ours

    def _unmix(self) -> None:
        choices = self._choices()
        self._start(lambda advance: (unmixed_layers(*choices, advance), ""), self._unmixed)

    def _save(self) -> None:
        picture, dyes, options = self._choices()

        def work(advance: Advance) -> tuple[list[LayerData], str]:
            report, command = save(picture, dyes, options, Path(out), advance)
            return saved_layers(report, Path(out), picture), command

        if out := QFileDialog.getExistingDirectory(self, "Choose a folder for the results"):
            self._start(work, self._unmixed)

    def _unmixed(self, task: Task) -> None:
        layers, command = task.result or ([], "")
        self.messages.say([*task.messages, *["Saved. This command does the same for a whole folder:"] * bool(command)])
        self.command.say([command] * bool(command))
        if layers:
            self._compared = []
            show_maps(self._viewer, layers)
