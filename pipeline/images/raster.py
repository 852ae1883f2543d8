"""Pixels that are decoded only when a window of them is asked for."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import UserError
from pipeline.images.limits import MAX_BAND_BYTES, check_row

STRIP_BYTES = 4 * 2**20
"""How much a decoder that can stop anywhere delivers at a time."""


@dataclass(frozen=True)
class Layout:
    """How the pixels are stored, and so in which order they are cheapest to read."""

    grain_rows: int
    grain_columns: int
    """The smallest window that can be decoded without the rest."""
    by_columns: bool = False
    backwards: bool = False


class Raster(ABC):
    """Picklable, and never holds a file open. One object serves one thread; a deep copy is independent."""

    height: int
    width: int
    channels: int
    dtype: np.dtype
    layout: Layout

    def read(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        """A new (channel, row, column) array. Slices are cut off at the edges, as NumPy's are."""
        down, across = range(self.height)[rows], range(self.width)[columns]
        if down.step != 1 or across.step != 1:
            raise ValueError("windows are read without a step")
        if not down or not across:
            return np.empty((self.channels, len(down), len(across)), self.dtype)
        return self._window(down.start, down.stop, across.start, across.stop)

    @abstractmethod
    def _window(self, top: int, bottom: int, left: int, right: int) -> np.ndarray: ...

    def subset(self, channels: Sequence[int]) -> "Raster | None":
        """These channels alone, where they can be decoded without the others."""
        return None


class RowRaster(Raster):
    """Stored in full-width rows. The last band is kept, so windows read from top to bottom decode each row once."""

    path: Path
    _band: np.ndarray | None = None
    _band_top = 0
    _cursor: Iterator[np.ndarray] | None = None
    _cursor_row = 0
    _unused: np.ndarray | None = None

    def _describe(self, path: Path, shape: tuple[int, int, int], dtype: np.dtype, grain_rows: int) -> None:
        self.path, self.dtype = path, dtype
        self.height, self.width, self.channels = shape
        self.layout = Layout(min(grain_rows, self.height), self.width)
        self.row_bytes = self.width * self.channels * dtype.itemsize
        check_row(path, self.row_bytes)

    @abstractmethod
    def _strips(self, top: int) -> Iterator[np.ndarray]:
        """(row, column, channel) strips from ``top``, a multiple of the grain, downwards."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in vars(RowRaster)}

    def _window(self, top: int, bottom: int, left: int, right: int) -> np.ndarray:
        window = np.empty((self.channels, bottom - top, right - left), self.dtype)
        step = MAX_BAND_BYTES // self.row_bytes
        for start in range(top, bottom, step):
            stop = min(start + step, bottom)
            window[:, start - top : stop - top] = self._rows(start, stop)[:, left:right].transpose(2, 0, 1)
        return window

    def _rows(self, top: int, bottom: int) -> np.ndarray:
        kept = np.empty((0, self.width, self.channels), self.dtype)
        if self._band is not None and top >= self._band_top:
            kept = self._band[top - self._band_top : bottom - self._band_top]
            if len(kept) == bottom - top:
                return kept
            kept = kept.copy()
        self._band = None
        band = np.empty((bottom - top, self.width, self.channels), self.dtype)
        band[: len(kept)] = kept
        try:
            with decoding(self.path):
                self._fill(band[len(kept) :], top + len(kept))
        except BaseException:
            self._cursor = None
            raise
        self._band, self._band_top = band, top
        return band

    def _fill(self, band: np.ndarray, top: int) -> None:
        entry_row = top - top % self.layout.grain_rows
        if self._cursor is None or not entry_row <= self._cursor_row <= top:
            # A generator of this very object would form a cycle, and keep the band until the next collection.
            self._cursor, self._cursor_row, self._unused = copy.copy(self)._strips(entry_row), entry_row, None
        bottom = top + len(band)
        while self._cursor_row < bottom:
            strip = next(self._cursor, None) if self._unused is None else self._unused
            if strip is None:
                raise damaged(self.path, f"its pixels end at row {self._cursor_row:,} of {self.height:,}")
            count = min(len(strip), bottom - self._cursor_row)
            skipped = max(top - self._cursor_row, 0)
            if skipped < count:
                band[self._cursor_row + skipped - top : self._cursor_row + count - top] = strip[skipped:count]
            self._unused = strip[count:] if count < len(strip) else None
            self._cursor_row += count
        if self._cursor_row == self.height:
            # Running the decoder to its end makes it check its checksum, and frees its memory.
            for _ in self._cursor:
                pass
            self._cursor = None


def damaged(path: Path, cause: str) -> UserError:
    return UserError(f"{path} is truncated or corrupt ({cause}). Copy it again from its source, or export it anew.")


def check_enough_data(path: Path, stored_bytes: float, decoded_bytes: float, best_ratio: int) -> None:
    """Refuses at once a header that promises more than its codec could pack into the file."""
    if decoded_bytes > best_ratio * stored_bytes:
        raise damaged(path, "it holds too little data for the size that it states")


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Turns whatever a decoder raises on a bad file, which can be any exception, into a message."""
    try:
        yield
    except (UserError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise UserError(f"{error.filename} cannot be read: {error.strerror}. Check the path and drive.") from error
        raise damaged(path, " ".join(str(error).split())[:200] or type(error).__name__) from error


def read_bytes(path: Path, offset: int, count: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(count)


def version_of(path: Path) -> tuple[int, ...]:
    """Part of a cache's key, so that a file that was written again is read again."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
