"""PNG, JPEG, WebP and GIF. libvips decodes the first two row by row, so their size does not matter."""

import logging
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyvips

from pipeline.errors import UserError
from pipeline.images.image_file import ImageFile
from pipeline.images.limits import check_decoded, check_shape
from pipeline.images.raster import STRIP_BYTES, RowRaster, damaged, read_bytes

if TYPE_CHECKING:
    from tifffile import TiffPage

_PNG_SIGNATURE_BYTES = 8
_PNG_PALETTE_TYPE = 3
_TAIL_BYTES = 4 * 2**20
_MAX_PNG_CHUNKS_BEFORE_PIXELS = 10_000
_BUFFER_BYTES = 2**20


@dataclass(frozen=True)
class _Encoded:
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

    def __init__(self, encoded: _Encoded) -> None:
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


def _decoded_strips(encoded: _Encoded, rows: int) -> Iterator[np.ndarray]:
    image, _source = encoded.load()
    dtype = _value_type(image)
    region = pyvips.Region.new(image)
    step = max(STRIP_BYTES // (image.width * image.bands * dtype.itemsize) // 16, 1) * 16
    for top in range(0, rows, step):
        count = min(step, rows - top)
        yield np.frombuffer(region.fetch(0, top, image.width, count), dtype).reshape(count, image.width, image.bands)


def _value_type(image: pyvips.Image) -> np.dtype:
    return np.dtype({"uchar": np.uint8, "ushort": np.uint16}[image.format])


class _Decoded(RowRaster):
    def __init__(self, encoded: _Encoded, image: pyvips.Image, bits: int = 8) -> None:
        check_shape(encoded.path, image.height, image.width, image.bands)
        self.encoded = encoded
        # libvips spreads 1, 2 and 4-bit values over 0 to 255.
        self.spread = 255 // (2**bits - 1) if bits < 8 else 1
        self._describe(encoded.path, (image.height, image.width, image.bands), _value_type(image), image.height)

    def _strips(self, top: int) -> Iterator[np.ndarray]:
        for strip in _decoded_strips(self.encoded, self.height):
            yield strip if self.spread == 1 else strip // self.spread


def _check_ending(path: Path, marker: bytes) -> None:
    if marker not in read_bytes(path, max(path.stat().st_size - _TAIL_BYTES, 0), _TAIL_BYTES):
        raise damaged(path, "its end is missing")


def _png_chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def _png_chunks_before_pixels(path: Path) -> tuple[dict[bytes, bytes], int]:
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        file.seek(_PNG_SIGNATURE_BYTES)
        for _ in range(_MAX_PNG_CHUNKS_BEFORE_PIXELS):
            start = file.tell()
            length, kind = struct.unpack(">I4s", file.read(8))
            if kind == b"IDAT":
                return chunks, start
            if kind in (b"IHDR", b"PLTE", b"tRNS", b"eXIf") and length <= _BUFFER_BYTES:
                chunks[kind] = file.read(length)
                if file.read(4) != _png_chunk(kind, chunks[kind])[-4:]:
                    raise damaged(path, "a checksum in its header is wrong")
            file.seek(start + length + 12)
    raise damaged(path, "it holds no pixels")


def open_png(path: Path) -> ImageFile:
    _check_ending(path, b"IEND\xaeB`\x82")
    chunks, start = _png_chunks_before_pixels(path)
    header = bytearray(chunks[b"IHDR"])
    width, height, bits, kind, _, _, interlaced = struct.unpack(">IIBBBBB", header)
    check_shape(path, height, width, 1)
    palette = alpha = None
    if kind == _PNG_PALETTE_TYPE:
        # Passed off as grey, a palette image gives its indices, which libvips would otherwise never show.
        header[9] = 0
        palette = np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)
        alpha = np.frombuffer(chunks.pop(b"tRNS", b"").ljust(len(palette), b"\xff")[: len(palette)], np.uint8)
    # Colour profiles and text are left out: they change no pixel, and a flaw in them would stop the decoder.
    prefix = read_bytes(path, 0, _PNG_SIGNATURE_BYTES) + _png_chunk(b"IHDR", bytes(header))
    if b"tRNS" in chunks:
        prefix += _png_chunk(b"tRNS", chunks[b"tRNS"])
    encoded = _Encoded("png", path, start, path.stat().st_size, prefix)
    pixels = _Decoded(encoded, encoded.header(), bits)
    if interlaced:
        check_decoded(path, height * pixels.row_bytes, "an interlaced PNG")
    return ImageFile(
        path,
        "PNG",
        pixels,
        is_colour=pixels.channels >= 3,
        has_alpha=pixels.channels in (2, 4),
        orientation=_exif_orientation(chunks[b"eXIf"]) if b"eXIf" in chunks else 1,
        bits=bits,
        palette=palette,
        palette_alpha=alpha,
    )


def _exif_orientation(block: bytes) -> int:
    from PIL import ExifTags, Image

    exif = Image.Exif()
    try:
        exif.load(block)
    except (SyntaxError, struct.error):
        return 1
    return exif.get(ExifTags.Base.Orientation, 1)


def _field(image: pyvips.Image, name: str, default: int) -> int:
    return image.get(name) if image.get_typeof(name) else default


def open_jpeg(path: Path) -> ImageFile:
    _check_ending(path, b"\xff\xd9")
    encoded = _Encoded("jpeg", path, 0, path.stat().st_size)
    image = encoded.header()
    pixels = _Decoded(encoded, image)
    if _field(image, "jpeg-multiscan", 0):
        check_decoded(path, 2 * pixels.height * pixels.row_bytes, "a progressive JPEG")
    orientation = _field(image, "orientation", 1)
    return ImageFile(
        path, "JPEG", pixels, is_colour=image.bands >= 3, is_cmyk=image.bands == 4, orientation=orientation
    )


def open_whole(path: Path, name: str) -> ImageFile:
    """WebP or GIF, which are decoded in one piece."""
    size = path.stat().st_size
    check_decoded(path, size, f"a {name}")
    if name == "WebP" and int.from_bytes(read_bytes(path, 4, 4), "little") + 8 > size:
        raise damaged(path, "its end is missing")
    encoded = _Encoded(name.lower(), path, 0, size)
    image = encoded.header()
    check_decoded(path, 4 * image.height * image.width, f"a {name}")
    if _field(image, "n-pages", 1) > 1:
        raise UserError(f"{path} is an animation. Save the frame that you need as a TIFF or PNG.")
    orientation = _field(image, "orientation", 1)
    return ImageFile(
        path, name, _Decoded(encoded, image), is_colour=True, has_alpha=image.bands == 4, orientation=orientation
    )


def jpeg_strip(path: Path, page: "TiffPage", index: int, rows: int) -> Iterator[np.ndarray]:
    """A TIFF's JPEG strip is a JPEG file, but for the tables and the colour space, which the TIFF's tags hold."""
    prefix = b"\xff\xd8"
    if page.photometric == 2 and page.shaped[-1] == 3:
        prefix += b"\xff\xee\x00\x0eAdobe\x00\x64\x00\x00\x00\x00\x00"
    prefix += (page.jpegtables or b"")[2:-2]
    start = page.dataoffsets[index]
    return _decoded_strips(_Encoded("jpeg", path, start + 2, start + page.databytecounts[index], prefix), rows)
