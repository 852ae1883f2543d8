"""The stages that look at the whole image: its pyramid, the section's mask and the section's intensities."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.cluster.tasks import Stage, Task
from pipeline.errors import UserError
from pipeline.images.mosaic import MosaicSource, Piece
from pipeline.pyramid import FIRST_STORED_LEVEL, Pyramid, halve
from pipeline.raster import rasterise
from pipeline.run.plan import Plan
from pipeline.run.runner import Runner
from pipeline.section import Section, mask_level
from pipeline.segmentation import ownership
from pipeline.store import ome_zarr
from pipeline.store.files import digest, remove, replacing
from pipeline.store.ome_zarr import BLOCK_PX, CHUNK_PX
from pipeline.store.packing import pack, unpack
from pipeline.store.workspace import MOSAIC, SECTION
from pipeline.tiling import Window, blocks, level_count, level_shape

_NOT_ABOUT_PIXELS = {"pixel_size_um", "pixel_height_um", "scale_bar", "include", "exclude"}


@dataclass(frozen=True)
class SectionFile:
    """How a worker gets the mask."""

    path: Path
    level: int
    shape: tuple[int, int]
    key: str

    def load(self) -> Section:
        return Section(np.load(self.path), self.level, self.shape)


def pixels_key(plan: Plan, fingerprints: Mapping[Path, str]) -> str:
    """Changes with the mosaic's pixels, and not with its scale, its regions or the folder that it lies in."""
    image, source = plan.config.image, plan.source

    def placeless(value: Any) -> Any:
        if isinstance(value, dict):
            return [(key, placeless(each)) for key, each in value.items()]
        return fingerprints.get(value, value.name) if isinstance(value, Path) else value

    regions = {region.file for region in (*image.include, *image.exclude)}
    # A tile's name tells where it lies.
    files = [(path.name, fingerprints[path]) for path in source.files if path not in regions]
    settings = placeless(image.model_dump(exclude=_NOT_ABOUT_PIXELS))
    return digest(settings, files, plan.shape, source.stretch, source.roles, source.dtype.str)


def build_pyramid(plan: Plan, key: str, runner: Runner) -> Pyramid:
    source, workspace, levels = plan.source, runner.workspace, range(level_count(plan.shape))
    copy = None if source.zarr_in_place else workspace.claim(MOSAIC)
    if copy is None:
        pyramid = Pyramid(plan.shape, source, workspace.means, source.files)
    else:
        pyramid = Pyramid(plan.shape, copy / "0", workspace.means)
    reduced = runner.checkpoints("pyramid", key, copy is None)
    with runner.step("mosaic"):
        if copy is None:
            remove(workspace.path / MOSAIC)
        else:
            copied = runner.checkpoints("mosaic", key)
            attributes = ome_zarr.multiscales(plan.config.name, levels, source.pixel_size_um, has_channels=True)
            ome_zarr.prepare(
                copy, copied, plan.shape, levels, source.dtype, channels=len(source.roles), attributes=attributes
            )
            tasks = [Task(piece.key, _position(piece, source), piece) for piece in source.pieces(CHUNK_PX)]
            if not any(copied.folder.iterdir()):
                reduced.keep_only([])
            runner.run(Stage(partial(_copy_piece, source, copy), copied, source.files), tasks)
    with runner.step("pyramid"):
        stored = levels[FIRST_STORED_LEVEL:]
        ome_zarr.prepare(workspace.means, reduced, plan.shape, stored, np.dtype(np.float32), channels=len(source.roles))
        stage = Stage(partial(_reduce_block, pyramid, copy), reduced, pyramid.inputs)
        for level in levels[:-1:2]:
            windows = blocks(level_shape(plan.shape, level), BLOCK_PX)
            runner.run(stage, [Task(f"{level}-{each.name}", each.position(level), (level, each)) for each in windows])
            if len(windows) == 1:
                break
    return pyramid


def _position(piece: Piece, source: MosaicSource) -> str:
    return f"{Window(piece.rows, piece.columns).position()} of {', '.join(source.roles[piece.channels])}"


def _copy_piece(source: MosaicSource, copy: Path, piece: Piece) -> None:
    array = ome_zarr.open_array(copy / "0", "r+")
    for block in source.blocks(piece):
        ome_zarr.write(array, (block.rows.start, block.columns.start), block.pixels, block.channels.start)


def _reduce_block(pyramid: Pyramid, copy: Path | None, item: tuple[int, Window]) -> None:
    """Writes the next two levels under a block, or all that remain if the block is the whole level."""
    first, window = item
    shape, count = level_shape(pyramid.shape, first), level_count(pyramid.shape)
    last = count - 1 if window.shape == shape else min(first + 2, count - 1)
    # In bands, so that many channels still fit in memory.
    bands = [
        slice(row, min(row + CHUNK_PX, window.rows.stop))
        for row in range(window.rows.start, window.rows.stop, CHUNK_PX)
    ]
    means = np.concatenate([halve(pyramid.read_stored_type(first, Window(rows, window.columns))) for rows in bands], 1)
    for level in range(first + 1, last + 1):
        origin = window.on_level(level - first).origin
        if level >= FIRST_STORED_LEVEL:
            ome_zarr.write(ome_zarr.open_array(pyramid.means / str(level), "r+"), origin, means)
        if copy is not None:
            array = ome_zarr.open_array(copy / str(level), "r+")
            ome_zarr.write(array, origin, _rounded(means, array.dtype))
        if level < last:
            means = halve(means)


def _rounded(means: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "f":
        return means
    # The largest 32-bit integers round up in float32, to just beyond their type.
    top = np.nextafter(np.float32(np.iinfo(dtype).max), np.float32(0))
    return np.rint(np.minimum(means, top)).astype(dtype)


def find_section(plan: Plan, pyramid: Pyramid, key: str, runner: Runner) -> SectionFile:
    source, workspace, whole_frame = plan.source, runner.workspace, plan.config.segmentation.mask == "frame"
    level = mask_level(plan.shape, source.pixel_size_um)
    whole = Window.whole(level_shape(plan.shape, level))

    def work_out() -> bytes:
        from pipeline.section import mask

        excluded = np.zeros(whole.shape, bool)
        if source.include is not None:
            excluded |= ~rasterise(source.include, *whole, level)
        if source.exclude is not None:
            excluded |= rasterise(source.exclude, *whole, level)
        if whole_frame:
            return pack(~excluded)
        return pack(
            mask.find_section(pyramid.read(level, whole), source.roles, source.pixel_size_um * 2**level, excluded)
        )

    regions = [b"" if region is None else region.wkb for region in (source.include, source.exclude)]
    checkpoints = runner.checkpoints("section", key, source.pixel_size_um, whole_frame, *regions)
    attributes = ome_zarr.multiscales("section", [level], source.pixel_size_um) | {"image-label": {"version": "0.4"}}
    store = workspace.claim(SECTION)
    ome_zarr.prepare(store, checkpoints, plan.shape, [level], np.dtype(np.uint8), attributes=attributes)
    packed = checkpoints.remember("mask", work_out)
    (found,) = unpack(packed)
    if not found.any():
        raise UserError("Nothing of the image is left to measure. Check the image, image.include and image.exclude.")
    ome_zarr.write(ome_zarr.open_array(store / str(level), "r+"), (0, 0), found.view(np.uint8))
    with replacing(workspace.section_file) as path:
        path.write_bytes(packed)
    return SectionFile(workspace.section_file, level, plan.shape, digest(packed, level, plan.shape))


def find_quantiles(pyramid: Pyramid, level: int, section: SectionFile, key: str, runner: Runner) -> np.ndarray:
    """(channel, QUANTILE_STEPS) intensities of the section on a level."""
    checkpoints = runner.checkpoints("intensities", key, section.key, level)

    def work_out() -> bytes:
        shape, mask = level_shape(pyramid.shape, level), section.load()
        tasks = [
            Task(window.name, window.position(level), window)
            for window in blocks(shape, BLOCK_PX // 2)
            if mask.mask[window.on_level(mask.level - level)].any()
        ]
        runner.run(Stage(partial(_sample_block, pyramid, level, section), checkpoints, pyramid.inputs), tasks)
        return pack(ownership.quantiles_of(np.hstack([unpack(checkpoints[task.name])[0] for task in tasks])))

    (quantiles,) = unpack(checkpoints.remember("quantiles", work_out))
    checkpoints.keep_only(["quantiles"])
    return quantiles


def _sample_block(pyramid: Pyramid, level: int, section: SectionFile, window: Window) -> bytes:
    step = ownership.sample_step(level_shape(pyramid.shape, level))
    return pack(
        ownership.sample(pyramid.read(level, window), section.load().window(level, window), window.origin, step)
    )
