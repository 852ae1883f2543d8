"""Decoding by libvips: PNG and JPEG row by row, so that their size does not matter; WebP and GIF whole."""

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyvips

from pipeline.errors import UserError
from pipeline.images.image_file import ImageFile
from pipeline.images.limits import check_decoded, check_shape
from pipeline.images.raster import STRIP_BYTES, RowRaster, damaged, read_bytes

_TAIL_BYTES = 4 * 2**20
_BUFFER_BYTES = 2**20


@dataclass(frozen=True)
class Encoded:
    """What the decoder is fed: ``prefix``, then the file from ``start`` to ``end``."""

    loader: str
    path: Path
    start: int
    end: int
    prefix: bytes = b""

    def header(self) -> pyvips.Image:
        return self.load()[0]

    def load(self) -> tuple[pyvips.Image, pyvips.Source]:
        """Keep the source for as long as pixels are fetched: libvips calls into it, but does not keep it alive."""
        logging.getLogger("pyvips").setLevel(logging.ERROR)
        # A cached operation would keep its decoder's memory.
        pyvips.cache_set_max(0)
        reader, source = _Reader(self), pyvips.SourceCustom()
        source.on_read(reader.read)
        source.on_seek(reader.seek)
        # libjpeg reports damaged data only as a warning, and goes on with wrong pixels.
        load = getattr(pyvips.Image, f"{self.loader}load_source")
        return load(source, access="sequential", fail_on="warning"), source


class _Reader:
    """Reads for libvips, which takes only UTF-8 file names and sees options in their brackets."""

    def __init__(self, encoded: Encoded) -> None:
        self.encoded, self.position = encoded, 0
        self.size = len(encoded.prefix) + encoded.end - encoded.start
        self.buffer, self.buffer_start = encoded.prefix, 0

    def read(self, count: int) -> bytes:
        if not 0 <= self.position - self.buffer_start < len(self.buffer):
            beyond_prefix = self.position - len(self.encoded.prefix)
            if beyond_prefix < 0:
                self.buffer, self.buffer_start = self.encoded.prefix, 0
            else:
                wanted = max(min(_BUFFER_BYTES, self.size - self.position), 0)
                try:
                    self.buffer = read_bytes(self.encoded.path, self.encoded.start + beyond_prefix, wanted)
                except OSError:
                    # An exception cannot pass through libvips; an early end makes it raise its own.
                    self.buffer = b""
                self.buffer_start = self.position
        data = self.buffer[self.position - self.buffer_start : self.position - self.buffer_start + count]
        self.position += len(data)
        return data

    def seek(self, offset: int, whence: int) -> int:
        self.position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self.position, os.SEEK_END: self.size}[whence]
        return self.position


def decoded_strips(encoded: Encoded, rows: int) -> Iterator[np.ndarray]:
    image, _source = encoded.load()
    dtype = _value_type(image)
    region = pyvips.Region.new(image)
    step = max(STRIP_BYTES // (image.width * image.bands * dtype.itemsize) // 16, 1) * 16
    for top in range(0, rows, step):
        count = min(step, rows - top)
        yield np.frombuffer(region.fetch(0, top, image.width, count), dtype).reshape(count, image.width, image.bands)


def _value_type(image: pyvips.Image) -> np.dtype:
    return np.dtype({"uchar": np.uint8, "ushort": np.uint16}[image.format])


class Decoded(RowRaster):
    def __init__(self, encoded: Encoded, image: pyvips.Image, bits: int = 8) -> None:
        check_shape(encoded.path, image.height, image.width, image.bands)
        self.encoded = encoded
        # libvips spreads 1, 2 and 4-bit values over 0 to 255.
        self.spread = 255 // (2**bits - 1) if bits < 8 else 1
        self._describe(encoded.path, (image.height, image.width, image.bands), _value_type(image), image.height)

    def _strips(self, top: int) -> Iterator[np.ndarray]:
        for strip in decoded_strips(self.encoded, self.height):
            yield strip if self.spread == 1 else strip // self.spread


def check_ending(path: Path, marker: bytes) -> None:
    if marker not in read_bytes(path, max(path.stat().st_size - _TAIL_BYTES, 0), _TAIL_BYTES):
        raise damaged(path, "its end is missing")


def header_field(image: pyvips.Image, name: str, default: int) -> int:
    return image.get(name) if image.get_typeof(name) else default


def open_whole(path: Path, name: str) -> ImageFile:
    """WebP or GIF, which are decoded in one piece."""
    size = path.stat().st_size
    check_decoded(path, size, f"a {name}")
    if name == "WebP" and int.from_bytes(read_bytes(path, 4, 4), "little") + 8 > size:
        raise damaged(path, "its end is missing")
    encoded = Encoded(name.lower(), path, 0, size)
    image = encoded.header()
    check_decoded(path, 4 * image.height * image.width, f"a {name}")
    if header_field(image, "n-pages", 1) > 1:
        raise UserError(f"{path} is an animation. Save the frame that you need as a TIFF or PNG.")
    orientation = header_field(image, "orientation", 1)
    return ImageFile(
        path, name, Decoded(encoded, image), is_colour=True, has_alpha=image.bands == 4, orientation=orientation
    )
