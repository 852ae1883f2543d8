"""The scales that instruments and programs write into a TIFF's tags."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from tifffile import TiffFile, TiffPage

from pipeline.images.scale.header import INCH_UM, Header, length_um, micrometres_in, size_px, whole_number
from pipeline.images.scale.sidecars import hitachi, key_values, tescan

_TESCAN_TAG = 50431
_WINDOWS_COMMENT_TAG = 40092
_DIGITAL_MICROGRAPH_TAGS = ((65009, 65003), (65010, 65004))
_ZEISS_REFERENCE_WIDTH_PX = 1024
_HITACHI_PHOTO_WIDTH_UM = 127_000


def tiff_headers(tiff: TiffFile, page: TiffPage, ome_pixels: Element | None) -> Iterator[Header]:
    """Those of programs first, since a user may have corrected the instrument's scale there."""
    if ome_pixels is not None:
        yield _ome(ome_pixels)
    if tiff.is_imagej:
        yield _imagej(tiff.imagej_metadata or {}, page)
    if _DIGITAL_MICROGRAPH_TAGS[0][0] in page.tags:
        sizes = [length_um(page.tags.valueof(size), page.tags.valueof(unit)) for size, unit in _DIGITAL_MICROGRAPH_TAGS]
        yield Header("the DigitalMicrograph tags", sizes[0], sizes[1])
    if fields := tiff.fei_metadata:
        yield _fei(fields)
    if fields := tiff.sem_metadata:
        yield _zeiss(fields, page.imagewidth)
    if isinstance(block := page.tags.valueof(_TESCAN_TAG), bytes):
        # The text follows a binary thumbnail, and each section starts with binary bytes.
        pairs = re.findall(rb"(?:PixelSize[XY]|ImageStripSize)=[^\r\n\0]*", block)
        yield tescan(key_values(b"\n".join(pairs).decode("latin-1")), "the Tescan header")
    if isinstance(comment := page.tags.valueof(_WINDOWS_COMMENT_TAG), bytes):
        yield from _hitachi_comment(key_values(comment.decode("utf-16-le", "replace")))
    if not tiff.is_imagej:
        yield from _bare_resolution(page)


def _ome(pixels: Element) -> Header:
    x_um, y_um = (
        length_um(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm")) for axis in "XY"
    )
    return Header("the OME metadata", x_um, y_um, whole_number(pixels.get("SizeX")), may_be_dpi=True)


def _units_per_pixel(page: TiffPage, tag: str) -> float | None:
    ratio = page.tags.valueof(tag)
    return ratio[1] / ratio[0] if isinstance(ratio, tuple) and len(ratio) == 2 and ratio[0] else None


def _imagej(fields: dict[str, Any], page: TiffPage) -> Header:
    source = "the ImageJ calibration"
    unit = fields.get("unit", "pixel")
    if micrometres_in(unit) is None:
        # ImageJ says "inch" of every file that it opened with a dpi.
        in_pixels = str(unit).strip().lower() in ("", "pixel", "pixels", "px")
        return Header(source, doubt=None if in_pixels else f"{source} is in {str(unit)!r}, not in a metric length")
    x_um = length_um(_units_per_pixel(page, "XResolution"), unit)
    y_um = length_um(_units_per_pixel(page, "YResolution"), fields.get("yunit", unit))
    return Header(source, x_um, y_um, may_be_dpi=True)


def _fei(fields: dict[str, Any]) -> Header:
    scans = [fields[name] for name in ("Scan", "EScan", "IScan") if "PixelWidth" in fields.get(name, ())]
    scan = scans[0] if scans else {}
    image = fields.get("Image", {})
    return Header(
        "the FEI/Thermo header",
        length_um(scan.get("PixelWidth"), "m"),
        length_um(scan.get("PixelHeight"), "m"),
        whole_number(image.get("ResolutionX")),
        whole_number(image.get("ResolutionY")),
        whole_number(fields.get("PrivateFei", {}).get("DatabarHeight")) or 0,
    )


def _zeiss(fields: dict[str, Any], width: int) -> Header:
    def length(name: str) -> float | None:
        entry = fields.get(name, ())
        return length_um(entry[1], entry[2]) if len(entry) == 3 else None

    # The unnamed numbers hold the pixel size to seven digits, the named ones to four.
    numbers = fields.get("", ())
    reference_um = (length_um(numbers[3], "m") if len(numbers) > 3 else None) or length("ap_pixel_size")
    stored_um = length("ap_image_pixel_size")
    recorded_width = size_px(fields.get("dp_image_store", ("", ""))[1])[0]
    if reference_um:
        field_um = reference_um * _ZEISS_REFERENCE_WIDTH_PX
        if stored_um and not recorded_width and abs(field_um / width / stored_um - 1) > 2e-3:
            recorded_width = round(field_um / stored_um)
        size_um = field_um / (recorded_width or width)
        if not stored_um or abs(size_um / stored_um - 1) < 2e-3:
            stored_um = size_um
    return Header("the Zeiss header", stored_um, stored_um, recorded_width, may_have_overlaid_bar=True)


def _hitachi_comment(fields: dict[str, str]) -> Iterator[Header]:
    magnification = re.search(r"Mag=x([\d.]+)(k?)", fields.get("condition", ""))
    header = hitachi(fields, "the Hitachi comment")
    if header.x_um and magnification and (times := length_um(magnification[1], "mm" if magnification[2] else "um")):
        # The comment outlives a resizing and states no size; but widths are multiples of 640, and the
        # magnification refers to a photograph of fixed width.
        width = _HITACHI_PHOTO_WIDTH_UM / times / header.x_um
        if abs(width / 640 - round(width / 640)) < 0.05 and width > 320:
            yield replace(header, width_px=640 * round(width / 640))


def _bare_resolution(page: TiffPage) -> Iterator[Header]:
    unit_um = {2: INCH_UM, 3: 1e4, 4: 1e3, 5: 1}.get(page.tags.valueof("ResolutionUnit", 2))
    size = _units_per_pixel(page, "XResolution")
    if unit_um and size and 0 < size * unit_um < INCH_UM / 1000:
        doubt = f"its resolution tag would make a pixel {size * unit_um:.6g} µm, but that may be only a print setting"
        yield Header("the resolution tag", doubt=doubt)
