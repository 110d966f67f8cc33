"""The progress bar, and the tasks, which run one at a time."""

import threading
from collections import deque
from collections.abc import Callable

from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QWidget

from gmrf_unmix.napari.task import Task, Work
from gmrf_unmix.napari.widgets.parts import Messages, button


class Runner(QWidget):
    """It polls the task, so that no other thread ever touches a widget."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._queue: deque[tuple[Task, Callable[[Task], None], Messages | None]] = deque()
        self._heard = 0  # of the messages of the task under way
        self._stop = stop = threading.Event()
        self.destroyed.connect(lambda: stop.set())
        self.bar, self.cancel = QProgressBar(textVisible=False), button("Cancel", stop.set)
        self.cancel.setEnabled(False)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar)
        layout.addWidget(self.cancel)
        self._timer = QTimer(self, interval=30)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def start(self, work: Work, done: Callable[[Task], None], meanwhile: Messages | None = None) -> None:
        """What the task says before it is done, as of compiling, is shown in `meanwhile`."""
        self._queue.append((Task(work, self._stop), done, meanwhile))
        if len(self._queue) == 1:
            self._next()
        self.changed.emit()

    def _next(self) -> None:
        self._stop.clear()
        self._heard = 0
        self.cancel.setEnabled(self.busy)
        self.bar.setMaximum(100)
        self.bar.reset()
        if self.busy:
            self._queue[0][0].thread.start()
            self._timer.start()
        else:
            self._timer.stop()

    def _poll(self) -> None:
        task, done, meanwhile = self._queue[0]
        if task.thread.is_alive():
            self.bar.setMaximum(100 if task.share else 0)  # Without a maximum, the bar shows only that work goes on.
            self.bar.setValue(int(100 * task.share))
            if meanwhile and len(said := list(task.messages)) > self._heard:
                self._heard = len(said)
                meanwhile.say(said)
            return
        self._queue.popleft()
        self._next()
        try:
            done(task)
        finally:
            self.changed.emit()
