"""Opens one image file. Its content says what it is, not its name."""

from dataclasses import replace
from pathlib import Path

from pipeline.errors import UserError
from pipeline.images.display import as_shown, upright
from pipeline.images.image_file import ImageFile
from pipeline.images.raster import decoding, read_bytes
from pipeline.images.scale.calibration import calibrated

_SIGNATURES = {
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "JPEG": (b"\xff\xd8\xff",),
    "GIF": (b"GIF87a", b"GIF89a"),
}
_ZARR_DESCRIPTIONS = ("zarr.json", ".zarray", ".zgroup")


def format_of(path: Path) -> str | None:
    """None for anything but a picture or a zarr: a text matrix has no signature."""
    if path.is_dir():
        return "zarr" if any((path / name).is_file() for name in _ZARR_DESCRIPTIONS) else None
    if not path.is_file():
        return None
    start = read_bytes(path, 0, 18)
    if start.startswith(b"RIFF") and start[8:12] == b"WEBP":
        return "WebP"
    if start.startswith(b"BM") and start[15:] == b"\0\0\0":
        return "BMP"
    return next((name for name, signatures in _SIGNATURES.items() if start.startswith(signatures)), None)


def is_image(path: Path) -> bool:
    return format_of(Path(path)) is not None


def open_image(path: Path, *, raw: bool = False) -> ImageFile:
    """Reads the header; pixels are decoded when they are asked for.

    With ``raw`` the values are the stored ones, as a label image needs: no palette or inversion is applied.
    """
    path = Path(path)
    with decoding(path):
        image = upright(calibrated(_stored(path)))
        return image if raw else as_shown(image)


def _stored(path: Path) -> ImageFile:
    # Each reader brings its own large library, so only the one that is needed is imported.
    match format_of(path):
        case "TIFF":
            from pipeline.images.formats.tiff import open_tiff

            return open_tiff(path)
        case "zarr":
            from pipeline.images.formats.zarr import open_zarr

            return replace(open_zarr(path), is_zarr=True)
        case "BMP":
            from pipeline.images.formats.bmp import open_bmp

            return open_bmp(path)
        case "PNG":
            from pipeline.images.formats.png import open_png

            return open_png(path)
        case "JPEG":
            from pipeline.images.formats.jpeg import open_jpeg

            return open_jpeg(path)
        case str(name):
            from pipeline.images.formats.vips import open_whole

            return open_whole(path, name)
    if path.is_dir():
        raise UserError(f"{path} is a folder, but not a zarr. Give an image file.")
    if not path.is_file():
        raise UserError(f"{path} does not exist, or is not a file. Check the name and the folder.")
    if path.stat().st_size == 0:
        raise UserError(f"{path} is empty. Copy it again from its source.")
    from pipeline.images.formats.matrix import open_matrix

    return open_matrix(path)
