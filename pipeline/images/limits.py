"""How large an image may be. Each limit is checked on the file's header, before any pixel is decoded."""

from pathlib import Path

from pipeline.errors import UserError

MAX_SIDE_PX = 2_000_000
MAX_PIXELS = 400 * 10**9
MAX_CHANNELS = 64
MAX_TILE_FILES = 100_000
MAX_TIFF_PAGES = 2_000
MAX_BAND_BYTES = 768 * 2**20
"""Of the full-width rows that are held while a file stored row by row is read."""
MAX_ROW_BYTES = MAX_BAND_BYTES // 1100
MAX_DECODED_BYTES = 768 * 2**20
"""Of anything that cannot be decoded in parts: a chunk, a progressive JPEG, an interlaced PNG, a WebP."""
MAX_MATRIX_BYTES = 200 * 2**20
MAX_MATRIX_LINES = 100_000
MAX_HEADER_BYTES = 16 * 2**20
"""Of a sidecar, a tile layout or a zarr's description."""

_SAVE_TILED = "Save it as a tiled TIFF or as OME-Zarr."


def check_shape(path: Path, height: int, width: int, channels: int) -> None:
    if min(height, width, channels) < 1:
        raise UserError(f"{path} holds no pixels. Export the image again.")
    if max(height, width) > MAX_SIDE_PX or height * width > MAX_PIXELS:
        raise UserError(
            f"{path} would be {width:,} × {height:,} pixels, past the limit of {MAX_SIDE_PX:,} a side and "
            f"{MAX_PIXELS // 10**9} gigapixels. If that is its true size, reduce it; otherwise the file is damaged."
        )
    if channels > MAX_CHANNELS:
        raise UserError(
            f"{path} has {channels:,} channels or slices, past the limit of {MAX_CHANNELS}. "
            "Save the ones that you need as a file of their own."
        )


def check_row(path: Path, row_bytes: int) -> None:
    if row_bytes > MAX_ROW_BYTES:
        raise UserError(
            f"{path} is stored in rows of {row_bytes:,} bytes, past the limit of {MAX_ROW_BYTES:,}. {_SAVE_TILED}"
        )


def check_decoded(path: Path, decoded_bytes: int, what: str) -> None:
    if decoded_bytes > MAX_DECODED_BYTES:
        raise UserError(
            f"{path}: {what} has to be decoded in one piece, which would take {decoded_bytes / 2**20:,.0f} MiB of "
            f"memory, past the limit of {MAX_DECODED_BYTES // 2**20} MiB. {_SAVE_TILED}"
        )
