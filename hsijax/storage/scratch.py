"""A float32 image that is written and read by window, on disk if it is large."""

import io
import tempfile
import threading
import weakref
from pathlib import Path

import numpy as np

from hsijax.scene import Window


class Scratch:
    """Of the pixels in ``extent``, which start as zeros.

    Past ``limit`` bytes it is a nameless file, which not even a kill leaves.
    """

    def __init__(
        self, extent: Window, channels: int, *, limit: int, folder: str | Path | None = None
    ) -> None:
        self.extent, self.channels = extent, channels
        size, self._lock = 4 * extent.rows * extent.cols * channels, threading.Lock()
        spilled = size > limit
        self._file = tempfile.TemporaryFile(dir=folder) if spilled else io.BytesIO()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file.seek(size)
        self._file.write(b"\0")

    def write(self, window: Window, values: np.ndarray) -> None:
        window = window.relative_to(self.extent)
        with self._lock:
            for row, line in enumerate(np.ascontiguousarray(values, np.float32), window.row):
                self._seek(row, window.col)
                self._file.write(line.data)
            self._file.flush()

    def read(self, window: Window) -> np.ndarray:
        window = window.relative_to(self.extent)
        values = np.empty((*window.shape, self.channels), np.float32)
        with self._lock:
            for row, line in enumerate(values, window.row):
                self._seek(row, window.col)
                self._file.readinto(line.data)
        return values

    def _seek(self, row: int, col: int) -> None:
        self._file.seek(4 * (row * self.extent.cols + col) * self.channels)
