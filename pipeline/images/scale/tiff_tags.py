"""The scales that instruments and programs write into a TIFF's tags."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from tifffile import RESUNIT, TiffFile, TiffPage

from pipeline.images.scale.header import INCH_UM, Header, as_dpi, length_um, micrometres_in, size_px, whole_number
from pipeline.images.scale.sidecars import hitachi, key_values, tescan

_PHENOM_TAG = 34683
_TESCAN_TAG = 50431
_WINDOWS_COMMENT_TAG = 40092
_DIGITAL_MICROGRAPH_TAGS = ((65009, 65003), (65010, 65004))
_ZEISS_REFERENCE_WIDTH_PX = 1024
_HITACHI_PHOTO_WIDTH_UM = 127_000


def tiff_headers(tiff: TiffFile, page: TiffPage, ome_pixels: Element | None) -> Iterator[Header]:
    """Those of programs first, since a user may have corrected the instrument's scale there."""
    readers: tuple[tuple[object, Callable[[], Header | None]], ...] = (
        (ome_pixels is not None, lambda: _ome(ome_pixels.attrib if ome_pixels is not None else {})),
        (tiff.is_imagej, lambda: _imagej(tiff.imagej_metadata or {}, page)),
        (_DIGITAL_MICROGRAPH_TAGS[0][0] in page.tags, lambda: _digital_micrograph(page)),
        (tiff.is_fei, lambda: _fei(tiff.fei_metadata or {})),
        (_PHENOM_TAG in page.tags, lambda: _phenom(str(page.tags.valueof(_PHENOM_TAG)))),
        (tiff.is_sem, lambda: _zeiss(tiff.sem_metadata or {}, page.imagewidth)),
        (_TESCAN_TAG in page.tags, lambda: _tescan(page.tags.valueof(_TESCAN_TAG))),
        (_WINDOWS_COMMENT_TAG in page.tags, lambda: _hitachi_comment(page.tags.valueof(_WINDOWS_COMMENT_TAG))),
        (not tiff.is_imagej, lambda: _bare_resolution(page)),
    )
    for applies, read in readers:
        try:
            if applies and (header := read()):
                yield header
        except (AttributeError, LookupError, TypeError, ValueError):
            # A private tag in a form that we do not know costs the scale, not the image.
            yield Header("a header", doubt="a header in it could not be understood")


def _digital_micrograph(page: TiffPage) -> Header:
    sizes = [length_um(page.tags.valueof(size), page.tags.valueof(unit)) for size, unit in _DIGITAL_MICROGRAPH_TAGS]
    return Header("the DigitalMicrograph tags", sizes[0], sizes[1])


def _tescan(block: bytes) -> Header:
    # The text follows a binary thumbnail, and each section starts with binary bytes.
    pairs = re.findall(rb"(?:PixelSize[XY]|ImageStripSize)=[^\r\n\0]*", block)
    return tescan(key_values(b"\n".join(pairs).decode("latin-1")), "the Tescan header")


def _phenom(xml: str) -> Header:
    sizes = (re.search(rf'<pixel{side} unit="([^"]*)">([^<]*)<', xml) for side in ("Width", "Height"))
    x_um, y_um = (size and length_um(size[2], size[1]) for size in sizes)
    bar = re.search(r"<databarHeight>(\d{1,6})<", xml)
    return Header("the Thermo Phenom header", x_um, y_um, data_bar_px=int(bar[1]) if bar else 0)


def _ome(pixels: dict[str, str]) -> Header:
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
    size = _units_per_pixel(page, "XResolution")
    if size and page.tags.valueof("ResolutionUnit") == RESUNIT.INCH and (dpi := as_dpi(size * INCH_UM)):
        # A photo editor keeps ImageJ's unit, and writes its own resolution beside it.
        return Header(source, doubt=f"{source} was overwritten with {dpi} dpi when another program saved the file")
    x_um = length_um(size, unit)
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


def _hitachi_comment(comment: bytes) -> Header | None:
    fields = key_values(bytes(comment).decode("utf-16-le", "replace"))
    magnification = re.search(r"Mag=x([\d.]+)(k?)", fields.get("condition", ""))
    header = hitachi(fields, "the Hitachi comment")
    if header.x_um and magnification and (times := length_um(magnification[1], "mm" if magnification[2] else "um")):
        # The comment outlives a resizing and states no size; but widths are multiples of 640, and the
        # magnification refers to a photograph of fixed width.
        width = _HITACHI_PHOTO_WIDTH_UM / times / header.x_um
        if abs(width / 640 - round(width / 640)) < 0.05 and width > 320:
            return replace(header, width_px=640 * round(width / 640))
    return None


def _bare_resolution(page: TiffPage) -> Header | None:
    unit_um = {2: INCH_UM, 3: 1e4, 4: 1e3, 5: 1}.get(page.tags.valueof("ResolutionUnit", 2))
    size = _units_per_pixel(page, "XResolution")
    if unit_um and size and 0 < size * unit_um < INCH_UM / 1000:
        doubt = f"its resolution tag would make a pixel {size * unit_um:.6g} µm, but that may be only a print setting"
        return Header("the resolution tag", doubt=doubt)
    return None
