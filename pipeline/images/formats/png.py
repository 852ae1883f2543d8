"""PNG."""

import struct
import zlib
from pathlib import Path

import numpy as np

from pipeline.images.formats.vips import Decoded, Encoded, check_ending
from pipeline.images.image_file import ImageFile
from pipeline.images.limits import check_decoded, check_shape
from pipeline.images.raster import check_enough_data, damaged, read_bytes

_SIGNATURE_BYTES = 8
_PALETTE_TYPE = 3
_BEST_DEFLATE_RATIO = 1040
_MAX_CHUNKS_BEFORE_PIXELS = 10_000
_MAX_CHUNK_BYTES = 2**20


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def _chunks_before_pixels(path: Path) -> tuple[dict[bytes, bytes], int]:
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        file.seek(_SIGNATURE_BYTES)
        for _ in range(_MAX_CHUNKS_BEFORE_PIXELS):
            start = file.tell()
            length, kind = struct.unpack(">I4s", file.read(8))
            if kind == b"IDAT":
                return chunks, start
            if kind in (b"IHDR", b"PLTE", b"tRNS", b"eXIf") and length <= _MAX_CHUNK_BYTES:
                chunks[kind] = file.read(length)
                if file.read(4) != _chunk(kind, chunks[kind])[-4:]:
                    raise damaged(path, "a checksum in its header is wrong")
            file.seek(start + length + 12)
    raise damaged(path, "it holds no pixels")


def open_png(path: Path) -> ImageFile:
    check_ending(path, b"IEND\xaeB`\x82")
    chunks, start = _chunks_before_pixels(path)
    header = bytearray(chunks[b"IHDR"])
    width, height, bits, kind, _, _, interlaced = struct.unpack(">IIBBBBB", header)
    check_shape(path, height, width, 1)
    palette = alpha = None
    if kind == _PALETTE_TYPE:
        # Passed off as grey, a palette image gives its indices, which libvips would otherwise never show.
        header[9] = 0
        palette = np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)
        alpha = np.frombuffer(chunks.pop(b"tRNS", b"").ljust(len(palette), b"\xff")[: len(palette)], np.uint8)
    # Colour profiles and text are left out: they change no pixel, and a flaw in them would stop the decoder.
    prefix = read_bytes(path, 0, _SIGNATURE_BYTES) + _chunk(b"IHDR", bytes(header))
    if b"tRNS" in chunks:
        prefix += _chunk(b"tRNS", chunks[b"tRNS"])
    encoded = Encoded("png", path, start, path.stat().st_size, prefix)
    pixels = Decoded(encoded, encoded.header(), bits)
    if interlaced:
        check_decoded(path, height * pixels.row_bytes, "an interlaced PNG")
    check_enough_data(path, path.stat().st_size, height * width * bits / 8, _BEST_DEFLATE_RATIO)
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
