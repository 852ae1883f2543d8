"""Tiles read as one image. They are placed, never registered or blended."""

import math
from collections import OrderedDict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pipeline.errors import UserError
from pipeline.images.files import format_of, open_image
from pipeline.images.image_file import ImageFile
from pipeline.images.limits import check_shape
from pipeline.images.raster import Layout, Raster, decoding
from pipeline.images.scale.calibration import SCALE_TOLERANCE
from pipeline.images.settings import TileGrid
from pipeline.images.tiles.layout import (
    Place,
    find_tile_configuration,
    grid_places,
    is_tile_configuration,
    read_tile_configuration,
    tile_files,
)

_CACHE_BYTES = 512 * 2**20
_WHOLE_TILE_BYTES = 128 * 2**20
_PAIRS_CHECKED = 6
_MIN_OVERLAP_PX = 8
_MIN_AGREEMENT = 0.3


def open_image_or_tiles(path: Path, grid: TileGrid | None = None, data_bar_px: int | None = None) -> ImageFile:
    """``grid`` and ``data_bar_px`` matter only to tiles, from each of which the bar is cut."""
    with decoding(path):
        if format_of(path) or not (path.is_dir() or is_tile_configuration(path)):
            return open_image(path)
        if path.is_dir() and grid:
            places, warnings = grid_places(path, grid)
            image = _assembled(path, places, grid, data_bar_px)
            return replace(image, warnings=(*warnings, *image.warnings))
        layout = find_tile_configuration(path) if path.is_dir() else path
        if layout is None:
            raise UserError(
                f"{path} holds {len(tile_files(path))} images and no TileConfiguration.txt. If they are tiles, say how "
                "they lie: `tiles: {columns: 4, overlap_percent: 10}` under image, or --columns and --overlap-percent."
            )
        image = _assembled(path, read_tile_configuration(layout), None, data_bar_px)
        return replace(image, files=(layout, *image.files))


def _assembled(path: Path, places: list[Place], grid: TileGrid | None, data_bar_px: int | None) -> ImageFile:
    tiles = [open_image(place.path) for place in places]
    first = tiles[0]
    sizes = np.array(
        [(tile.height - (tile.data_bar_px if data_bar_px is None else data_bar_px), tile.width) for tile in tiles]
    )
    if sizes.min() < 1:
        raise UserError(f"image.data_bar_px is {data_bar_px}, which leaves nothing of the tiles in {path}.")
    scale = next((tile.scale for tile in tiles if tile.scale), None)
    for tile in tiles:
        if (tile.channels, tile.dtype, tile.is_colour) != (first.channels, first.dtype, first.is_colour):
            raise UserError(
                f"{tile.path} differs from {first.path.name} in bit depth or channels. Save all tiles alike."
            )
        if scale and tile.scale and tile.scale.differs_from(scale, SCALE_TOLERANCE):
            raise UserError(f"{tile.path} has pixels of {tile.scale}, but other tiles have {scale}. Take it out.")
    corners = np.array([(place.y, place.x) for place in places], np.float64)
    corners -= corners.min(axis=0)
    if grid:
        corners *= _grid_step(path, corners, sizes, grid)
    height, width = (corners + sizes).max(axis=0)
    check_shape(path, math.ceil(height), math.ceil(width), first.channels)
    corners = np.floor(corners + 0.5).astype(np.int64)
    if len(np.unique(corners, axis=0)) < len(corners):
        raise UserError(
            f"{path} puts several tiles in one place. Positions must be in pixels: stitch them in Fiji first."
        )
    pixels = _TileSet([place.path for place in places], np.hstack([corners, corners + sizes]), first)
    warnings = list(dict.fromkeys(warning for tile in tiles for warning in tile.warnings))[:1]
    if pixels.covered_px < 0.25 * pixels.height * pixels.width:
        warnings.append(f"The tiles of {path.name} cover under a quarter of the mosaic. Are their positions in pixels?")
    if pixels.overlaps_disagree():
        warnings.append(
            f"Where the tiles of {path.name} overlap, they do not show the same thing. Their order, overlap or "
            "positions are probably wrong: look at the mosaic in the report."
        )
    return replace(
        first,
        path=path,
        format=f"{len(tiles)} {first.format} tiles",
        pixels=pixels,
        scale=scale,
        data_bar_px=0,
        is_tile_set=True,
        is_zarr=False,
        ramp_values=None,
        files=tuple(file for tile in tiles for file in tile.files),
        warnings=tuple(warnings),
    )


def _grid_step(path: Path, cells: np.ndarray, sizes: np.ndarray, grid: TileGrid) -> np.ndarray:
    full = sizes.max(axis=0)
    # A mosaic that was cut into tiles has smaller ones along its bottom and right.
    if ((sizes != full) & (cells != cells.max(axis=0))).any():
        raise UserError(f"The tiles in {path} differ in size, so they form no grid. Give a Fiji TileConfiguration.")
    overlap = grid.overlap_px if grid.overlap_px is not None else full * (grid.overlap_percent or 0) / 100
    if (overlap >= full).any():
        raise UserError(f"image.tiles.overlap_px must be less than the size of the tiles, {full[1]} × {full[0]}.")
    return full - overlap


class _TileSet(Raster):
    """A pixel comes from the tile whose centre is nearest, where vignetting and distortion are least."""

    def __init__(self, paths: list[Path], boxes: np.ndarray, first: ImageFile) -> None:
        self.paths, self.boxes = paths, boxes
        self.height, self.width = (int(side) for side in boxes[:, 2:].max(axis=0))
        self.covered_px = shapely.union_all(shapely.box(*boxes.T)).area
        self.has_gaps = self.covered_px < self.height * self.width
        self.channels, self.dtype = first.channels, np.dtype(np.float32) if self.has_gaps else first.dtype
        self.layout = Layout(*(boxes[:, 2:] - boxes[:, :2]).max(axis=0).tolist())
        self._cache: OrderedDict[int, tuple[np.ndarray | Raster, int]] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": OrderedDict()}

    def _touching(self, box: tuple[int, ...] | np.ndarray) -> np.ndarray:
        return np.flatnonzero(((self.boxes[:, :2] < box[2:]) & (self.boxes[:, 2:] > box[:2])).all(axis=1))

    def _window(self, top: int, bottom: int, left: int, right: int) -> np.ndarray:
        window = np.full((self.channels, bottom - top, right - left), np.nan if self.has_gaps else 0, self.dtype)
        nearest = np.full(window.shape[1:], np.inf)
        for index in self._touching((top, left, bottom, right)):
            box = self.boxes[index]
            (y0, x0), (y1, x1) = np.maximum(box[:2], (top, left)), np.minimum(box[2:], (bottom, right))
            distance = (np.arange(y0, y1)[:, None] - (box[0] + box[2]) / 2) ** 2
            distance = distance + (np.arange(x0, x1) - (box[1] + box[3]) / 2) ** 2
            rows, columns = slice(y0 - top, y1 - top), slice(x0 - left, x1 - left)
            is_nearer = distance < nearest[rows, columns]
            np.copyto(window[:, rows, columns], self._part(index, y0, y1, x0, x1), where=is_nearer, casting="unsafe")
            np.copyto(nearest[rows, columns], distance, where=is_nearer)
        return window

    def _part(self, index: int, top: int, bottom: int, left: int, right: int) -> np.ndarray:
        if index not in self._cache:
            pixels = open_image(self.paths[index]).pixels
            size = pixels.height * pixels.width * pixels.channels * pixels.dtype.itemsize
            self._cache[index] = (
                (pixels.read(), size) if size <= _WHOLE_TILE_BYTES else (pixels, _WHOLE_TILE_BYTES // 2)
            )
            while sum(size for _, size in self._cache.values()) > _CACHE_BYTES:
                self._cache.popitem(last=False)
        self._cache.move_to_end(index)
        tile, (y, x) = self._cache[index][0], self.boxes[index, :2]
        rows, columns = slice(top - y, bottom - y), slice(left - x, right - x)
        return tile.read(rows, columns) if isinstance(tile, Raster) else tile[:, rows, columns]

    def overlaps_disagree(self) -> bool:
        """Whether neighbours side by side, or neighbours one above the other, are unlike where they overlap."""
        agreement: dict[bool, list[float]] = {True: [], False: []}
        for index in np.unique(np.linspace(0, len(self.boxes) - 1, _PAIRS_CHECKED + 2).astype(int)):
            box = self.boxes[index]
            for other in self._touching(box):
                start, stop = np.maximum(box[:2], self.boxes[other, :2]), np.minimum(box[2:], self.boxes[other, 2:])
                shared = (stop - start) / (box[2:] - box[:2])
                if other > index and (stop - start).min() >= _MIN_OVERLAP_PX and shared.max() > 0.5:
                    stop = np.minimum(stop, start + 2048)
                    pair = [self._part(tile, start[0], stop[0], start[1], stop[1])[0] for tile in (index, other)]
                    agreement[bool(shared[0] > shared[1])].append(_correlation(*pair))
        self._cache.clear()
        known = [[value for value in values if not np.isnan(value)] for values in agreement.values()]
        return any(values and np.quantile(values, 0.75) < _MIN_AGREEMENT for values in known)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Of block means, which a stage's error of a few pixels and the noise of X-ray counts hardly change."""
    side = min(*first.shape, 32) // 2
    down, across = first.shape[0] // side, first.shape[1] // side
    blocks = (part[: down * side, : across * side].reshape(down, side, across, side) for part in (first, second))
    means = [np.nan_to_num(part.astype(np.float64), posinf=0, neginf=0).mean(axis=(1, 3)).ravel() for part in blocks]
    return float(np.corrcoef(*means)[0, 1]) if all(np.ptp(values) for values in means) else np.nan
