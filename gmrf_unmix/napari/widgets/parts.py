"""Small pieces that the panels share."""

from collections.abc import Callable, Iterable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QPlainTextEdit, QPushButton, QWidget

_MOST_LINES = 7


class Messages(QPlainTextEdit):
    """Text that can be copied and is never read as markup. It is hidden while there is none."""

    def __init__(self) -> None:
        super().__init__()
        self.setReadOnly(True)
        self.document().documentLayout().documentSizeChanged.connect(self._fit)
        self.hide()

    def _fit(self) -> None:
        lines = min(int(self.document().size().height()), _MOST_LINES)  # Plain text is measured in lines.
        self.setFixedHeight((lines + 1) * self.fontMetrics().lineSpacing())

    def say(self, sentences: Iterable[str]) -> None:
        """Errors come first, then warnings, so that a note never pushes one out of sight."""
        ranked = sorted(dict.fromkeys(sentences), key=lambda each: (each[:6] != "Error:", each[:8] != "Warning:"))
        self.setPlainText("\n".join(ranked))
        self.setVisible(bool(ranked))


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(tip)
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # A click leaves the keys with the canvas.
    widget.clicked.connect(lambda: action())
    return widget


def row(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return holder
