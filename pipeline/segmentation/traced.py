"""Outlines that the user traced, in the place of a segmenter's."""

from collections.abc import Callable
from dataclasses import replace

import shapely

from pipeline.config import SegmentationSettings
from pipeline.images.mosaic import MosaicSource
from pipeline.objects import Outline
from pipeline.outlines import read_outlines
from pipeline.raster import fill_holes, snap


def read_traced(settings: SegmentationSettings, source: MosaicSource, warn: Callable[[str], None]) -> list[Outline]:
    """In mosaic pixels, with what they enclose. The smaller come first, so that one drawn inside another survives."""
    assert settings.outlines is not None
    outlines = read_outlines(
        settings.outlines, source.traced_shape, classes=settings.classes, kind=settings.outlines_kind, warn=warn
    )
    for index, outline in enumerate(outlines):
        outlines[index] = replace(outline, geometry=fill_holes(snap(source.to_mosaic(outline.geometry))))
    return sorted(
        (each for each in outlines if not each.geometry.is_empty), key=lambda each: shapely.area(each.geometry)
    )
