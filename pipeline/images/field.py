"""Brings the files of one field of view onto one grid of square pixels, and settles their size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.errors import UserError
from pipeline.images.image_file import ImageFile
from pipeline.images.limits import check_shape
from pipeline.images.scale.calibration import SCALE_TOLERANCE
from pipeline.images.scale.header import Scale
from pipeline.images.settings import ImageSettings

_SQUARE_TOLERANCE = 0.005
_CONFIG_TOLERANCE = 0.005
_MAX_PIXEL_ASPECT = 20
_USUAL_PIXEL_SIZES_UM = (0.02, 100)

HOW_TO_GIVE_A_SCALE = (
    "Add `pixel_size_um: 8` (with your own value) under image in the config; or measure a scale bar, for instance with "
    "ImageJ's line tool, and add `scale_bar: {length_px: 250, length_um: 500}`."
)


@dataclass(frozen=True)
class Field:
    finest: ImageFile
    """The file in whose pixels the scale, the regions and traced outlines are given."""
    heights: list[int]
    """Of each file without its data bar."""
    shape: tuple[int, int]
    stretch: tuple[float, float]
    """Mosaic pixels for each pixel of the finest file, down and across."""
    pixel_size_um: float
    scale_source: str
    warnings: list[str]


def finest_of(images: Sequence[ImageFile]) -> ImageFile:
    return max(images, key=lambda image: image.height * image.width)


def common_field(images: Sequence[ImageFile], settings: ImageSettings) -> Field:
    finest = finest_of(images)
    heights = cropped_heights(images, settings.data_bar_px)
    height = heights[images.index(finest)]
    scale, warnings = _scale(images, heights, settings)
    aspect = scale.y_um / scale.x_um
    if not 1 / _MAX_PIXEL_ASPECT <= aspect <= _MAX_PIXEL_ASPECT:
        raise UserError(
            f"{finest.path}: pixels of {scale}, from {scale.source}, cannot be right. {HOW_TO_GIVE_A_SCALE}"
        )
    if abs(aspect - 1) <= _SQUARE_TOLERANCE:
        # The geometric mean keeps every area exact.
        size_um, stretch = scale.x_um if aspect == 1 else math.sqrt(scale.x_um * scale.y_um), (1.0, 1.0)
    else:
        size_um, stretch = min(scale.x_um, scale.y_um), (max(aspect, 1), max(1 / aspect, 1))
    shape = round(height * stretch[0]), round(finest.width * stretch[1])
    check_shape(finest.path, *shape, 1)
    if not _USUAL_PIXEL_SIZES_UM[0] <= size_um <= _USUAL_PIXEL_SIZES_UM[1]:
        warnings.append(
            f"Pixels of {scale}, from {scale.source}, make the image {size_um * shape[1] / 1000:.3g} mm wide, "
            "which is unusual for a section. Check the number and its unit."
        )
    return Field(finest, heights, shape, stretch, size_um, scale.source, warnings)


def cropped_heights(images: Sequence[ImageFile], data_bar_px: int | None) -> list[int]:
    """Each file's rows of picture. Refuses files that cannot show the same field."""
    finest = finest_of(images)

    def stated_bar(image: ImageFile) -> int:
        # Files of one size have one bar, though only one of them may say so.
        return max(other.data_bar_px for other in images if (other.height, other.width) == (image.height, image.width))

    height = finest.height - (stated_bar(finest) if data_bar_px is None else data_bar_px)
    if height < 1:
        raise UserError(f"image.data_bar_px is {data_bar_px}, but {finest.path} has only {finest.height} rows.")
    heights = []
    for image in images:
        zoom, own_height = image.width / finest.width, image.height - stated_bar(image)
        if (image.height, image.width) == (finest.height, finest.width):
            heights.append(height)
        elif _has_rows(own_height, height * zoom) or _same_extent(image, own_height, finest, height):
            heights.append(own_height)
        elif _has_rows(image.height, finest.height * zoom):
            heights.append(max(round(image.height * height / finest.height), 1))
        else:
            raise UserError(
                f"{finest.path} ({finest.width} × {height} pixels) and {image.path} ({image.width} × {own_height}) "
                "differ in shape, so they do not show the same field. Crop them to one field; or, if the first has "
                "a data bar below it, give its rows as `data_bar_px` under image."
            )
    return heights


def _has_rows(rows: int, expected: float) -> bool:
    return abs(rows - expected) <= 1.5 + 0.005 * expected


def _scale_on_grid(image: ImageFile, rows: int, finest: ImageFile, finest_rows: int) -> Scale | None:
    """What this file's scale makes of the finest file's pixels."""
    if image.scale is None:
        return None
    source = image.scale.source
    source += "" if image.path.stem in source else f" of {image.path.name}"
    across, down = image.width / finest.width, rows / finest_rows
    if _has_rows(rows, finest_rows * across):
        down = across
    return Scale(image.scale.x_um * across, image.scale.y_um * down, source)


def _same_extent(image: ImageFile, rows: int, finest: ImageFile, finest_rows: int) -> bool:
    scale = _scale_on_grid(image, rows, finest, finest_rows)
    return bool(scale and finest.scale and not scale.differs_from(finest.scale, SCALE_TOLERANCE))


def stated_scales(images: Sequence[ImageFile], heights: Sequence[int]) -> list[Scale]:
    """The finest file's pixel size according to each file that states one, its own first."""
    finest = finest_of(images)
    finest_rows = heights[images.index(finest)]
    pairs = sorted(zip(images, heights, strict=True), key=lambda pair: pair[0] is not finest)
    return [scale for image, rows in pairs if (scale := _scale_on_grid(image, rows, finest, finest_rows))]


def no_scale_message(images: Sequence[ImageFile]) -> str:
    notes = "; ".join(dict.fromkeys(note for image in images for note in image.scale_notes))
    return f"{finest_of(images).path} does not state a usable pixel size ({notes or 'a dpi is not a scale'})."


def _scale(images: Sequence[ImageFile], heights: Sequence[int], settings: ImageSettings) -> tuple[Scale, list[str]]:
    stated, finest = stated_scales(images, heights), finest_of(images)
    bar = settings.scale_bar
    if size_um := (bar.length_um / bar.length_px if bar else settings.pixel_size_um):
        given = Scale(size_um, settings.pixel_height_um or size_um, "the config's scale bar" if bar else "the config")
        differing = [scale for scale in stated[:1] if scale.differs_from(given, _CONFIG_TOLERANCE)]
        differing += [scale for scale in stated[1:] if scale.differs_from(given, SCALE_TOLERANCE)]
        warnings = [
            f"The config gives a pixel size of {given}, but {scale.source} gives {scale}. The config's is used."
            for scale in differing[:1]
        ]
        if not finest.scale and any(image.width != finest.width for image in images):
            warnings.append(
                f"The channels differ in resolution. The pixel size, {given}, is taken to be that of the finest, "
                f"{finest.path.name}; the others are enlarged to cover the same field."
            )
        return given, warnings
    if not stated:
        raise UserError(f"{no_scale_message(images)} {HOW_TO_GIVE_A_SCALE}")
    for other in stated[1:]:
        if other.differs_from(stated[0], SCALE_TOLERANCE):
            raise UserError(
                f"The channels do not cover the same field: a pixel of {finest.path} is {stated[0]} by "
                f"{stated[0].source}, but {other} by {other.source}. Crop them to one field; or, if a header is "
                "wrong, give `pixel_size_um` under image."
            )
    return stated[0], []
