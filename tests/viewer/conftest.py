"""A real viewer with the widget docked in it. The tests are skipped without napari, Qt or a display."""

import gc
import os
import sys
import time
from types import SimpleNamespace

import pytest

from tests.jobs.scenes import PATIENCE


@pytest.fixture(scope="session")
def qt():
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        pytest.skip("no display")
    pytest.importorskip("napari")
    return pytest.importorskip("qtpy.QtWidgets", exc_type=ImportError)


@pytest.fixture(scope="session")
def window(qt):
    """One for all tests, since it takes seconds to open."""
    import napari.settings

    settings = napari.settings.get_settings(path=None)  # Without a file, so that the developer's own stay as they are.
    settings.experimental.triangulation_backend = "Pure python"  # The usual one compiles first.
    viewer = napari.Viewer()
    viewer.window.resize(1000, 500)  # OpenGL in software is slow.
    gc.freeze()  # napari collects garbage for each layer that is removed.
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(window, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: errors.append(error))  # from Qt's slots
    yield window
    window.layers.clear()
    if errors:
        raise errors[0]


@pytest.fixture
def widget(viewer, user):
    return user.widget


@pytest.fixture
def user(viewer, qt, monkeypatch):
    """Presses buttons, answers their dialogs, and waits."""
    from qtpy.QtCore import QEvent

    _, widget = viewer.window.add_plugin_dock_widget("gmrf-unmix")

    def wait(condition=lambda: not (widget.runner.busy or widget.spectra.is_stale)):
        deadline = time.monotonic() + PATIENCE
        qt.QApplication.processEvents()
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.005)
            qt.QApplication.processEvents()

    def start(button, path=""):
        wait()
        monkeypatch.setattr(qt.QFileDialog, "getExistingDirectory", lambda *_: str(path))
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(qt.QFileDialog, name, lambda *_: (str(path), ""))
        assert button.isEnabled(), widget.spectra.messages.toPlainText()
        button.click()

    def press(button, path=""):
        start(button, path)
        wait()

    def name(key, text):
        wait()
        widget.spectra.list.rows[key][1].setText(text)
        wait()

    yield SimpleNamespace(widget=widget, wait=wait, start=start, press=press, name=name)
    wait()
    viewer.window.remove_dock_widget(widget)
    widget.deleteLater()
    qt.QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
