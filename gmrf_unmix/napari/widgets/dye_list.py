"""The plot of the spectra, and the list in which dyes are named and coloured."""

from collections.abc import Sequence

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtCore import Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QFormLayout, QLineEdit, QWidget

from gmrf_unmix.model.colours import Colour, as_hex
from gmrf_unmix.napari.dyes import Dyes
from gmrf_unmix.napari.widgets.parts import button
from gmrf_unmix.report.spectra import draw_spectra

_GREY = (128, 128, 128)
_HINT = "The spectra will appear here.\nPress Regions and mark each dye,\nor open a table or controls."


class Plot(FigureCanvasQTAgg):
    def __init__(self) -> None:
        super().__init__(Figure(layout="constrained"))  # type: ignore[no-untyped-call]
        self.axes = self.figure.subplots()
        self._hint = self.figure.text(0.5, 0.5, _HINT, ha="center", va="center", in_layout=False)
        self.setFixedHeight(170)
        self.show_dyes(None)

    def show_dyes(self, dyes: Dyes | None) -> None:
        self.axes.clear()
        self.axes.set_visible(dyes is not None)
        self._hint.set_visible(dyes is None)
        if dyes:
            draw_spectra(self.axes, dyes.table.spectra, dyes.colours)
        self.draw_idle()  # type: ignore[no-untyped-call]


class DyeList(QWidget):
    """A row for each key: a region, or a spectrum under its first name. The user's choices are kept by key."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.renames: dict[str, str] = {}
        self.colours: dict[str, Colour] = {}
        self.rows: dict[str, tuple[QWidget, QLineEdit]] = {}
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.setVerticalSpacing(2)

    def reset(self, colours: dict[str, Colour]) -> None:
        self.renames, self.colours = {}, colours
        self.show_keys([], None)

    def show_keys(self, keys: Sequence[str], dyes: Dyes | None) -> None:
        """Rows stay as they are while the keys do, so that typing is not interrupted."""
        if list(keys) != list(self.rows):
            while self._form.rowCount():
                self._form.removeRow(0)
            self.rows = {key: self._new_row(key) for key in keys}
        for key, (swatch, _) in self.rows.items():
            swatch.setStyleSheet(f"background-color: {as_hex(self.colour_of(key, dyes))}")

    def colour_of(self, key: str, dyes: Dyes | None) -> Colour:
        known = dict(zip(dyes.names, dyes.colours, strict=True)) if dyes else {}
        return known.get(self.renames.get(key, key), _GREY)

    def _new_row(self, key: str) -> tuple[QWidget, QLineEdit]:
        swatch = button("", lambda: self._pick_colour(key), "Choose the colour.")
        swatch.setFixedWidth(32)
        name = QLineEdit(self.renames.get(key, key), placeholderText=key)
        name.setToolTip("Regions of one name are pooled. One called background is taken off the others.")
        name.textChanged.connect(lambda text: self._rename(key, text))
        self._form.addRow(swatch, name)
        return swatch, name

    def _rename(self, key: str, text: str) -> None:
        self.renames[key] = " ".join(text.split()) or key
        self.changed.emit()

    def _pick_colour(self, key: str) -> None:
        if (colour := QColorDialog.getColor(QColor(*self.colours.get(key, _GREY)), self)).isValid():
            self.colours.pop(key, None)  # Of pooled regions, the last choice counts.
            self.colours[key] = colour.getRgb()[:3]
            self.changed.emit()
