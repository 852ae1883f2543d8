"""A model file, and what it predicts for an image."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.errors import UserError
from pipeline.segmentation.network.inputs import ALIGN_PX
from pipeline.tiling import Window, tiles

SHIPPED_MODEL = Path(__file__).with_name("chondrules.onnx")
MODEL_FORMAT = 1
FORMAT_KEY = "chondrometry_format"
TUNED_PLANES_KEY = "chondrometry_tuned_planes"
CELL_PX = 4
RAYS = 32
_BLACK = -1.7
REACH_PX = 128
"""No output depends on a pixel further away than this."""
_BLOCK_PX = 1280  # bounds the memory of one call to about 400 MB
_LARGEST_MODEL_BYTES = 200_000_000
# (rows, columns): which way each axis runs in each of the mirror images that are averaged.
_MIRRORS = ((1, 1), (-1, -1), (1, -1), (-1, 1))


class Prediction(NamedTuple):
    maps: np.ndarray
    """(3, row, column) at half size: the chance of chondrule, the chance of an outline, and centrality."""
    rays_px: np.ndarray
    """(row, column, ray) for cells of ``CELL_PX``: the distance to the outline, from +x turning towards +y."""
    trust: np.ndarray
    """(row, column) for the same cells: the chance that those rays trace a chondrule."""


@dataclass(frozen=True)
class Model:
    """Carries the file's content, so that a cluster's workers need not see the file."""

    content: bytes
    tuned_planes: tuple[str, ...]
    """The planes that it was fine-tuned on; none for the shipped model."""

    @classmethod
    def load(cls, path: Path | None) -> "Model":
        path = path or SHIPPED_MODEL
        remedy = "Give a file that `chondro train` wrote, or leave the model out to use the shipped one."
        if not path.is_file():
            raise UserError(f"{path}: there is no such model file. {remedy}")
        if path.stat().st_size > _LARGEST_MODEL_BYTES:
            raise UserError(f"{path}: this file is too large to be a Chondrometry model. {remedy}")
        content = path.read_bytes()
        try:
            notes = _session(content).get_modelmeta().custom_metadata_map
        except Exception as error:  # onnxruntime's errors share no base class
            raise UserError(f"{path}: this is not a model file, or it is damaged. {remedy}") from error
        if FORMAT_KEY not in notes:
            raise UserError(f"{path}: this ONNX file was not made by Chondrometry. {remedy}")
        if notes[FORMAT_KEY] != str(MODEL_FORMAT):
            raise UserError(f"{path}: a newer Chondrometry wrote this model. Upgrade Chondrometry to use it.")
        return cls(content, tuple(notes.get(TUNED_PLANES_KEY, "").split()))

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def predict(self, planes: np.ndarray, kinds: np.ndarray, mirrors: int = 1) -> Prediction:
        """The mean over up to four mirror images. The outputs cover the input rounded up to ``ALIGN_PX``."""
        # Padded with black, as an unmapped corner is: the median grey would pass for a glassy chondrule.
        padding = [(0, 0), *((0, -length % ALIGN_PX) for length in planes.shape[1:])]
        padded = np.pad(planes, padding, constant_values=_BLACK)
        height, width = padded.shape[1:]
        cells = (height // CELL_PX, width // CELL_PX)
        whole = Prediction(
            np.empty((3, height // 2, width // 2), np.float32),
            np.empty((*cells, RAYS), np.float32),
            np.empty(cells, np.float32),
        )
        for block in tiles((height, width), _BLOCK_PX, ALIGN_PX):
            seen = block.grown(REACH_PX, (height, width))
            part = self._averaged(padded[:, *seen], kinds, mirrors)
            kept = Window(*(slice(b.start - s.start, b.stop - s.start) for b, s in zip(block, seen, strict=True)))
            whole.maps[:, *block.on_level(1)] = part.maps[:, *kept.on_level(1)]
            whole.rays_px[block.on_level(2)] = part.rays_px[kept.on_level(2)]
            whole.trust[block.on_level(2)] = part.trust[kept.on_level(2)]
        return whole

    def _averaged(self, planes: np.ndarray, kinds: np.ndarray, mirrors: int) -> Prediction:
        total: list[np.ndarray] = []
        for down, across in _MIRRORS[:mirrors]:
            feed = {"planes": np.ascontiguousarray(planes[None, :, ::down, ::across]), "kinds": kinds}
            maps, rays_px, trust = (output[0] for output in _session(self.content).run(None, feed))
            if (down, across) != (1, 1):
                ray = (down * across * np.arange(RAYS) + (RAYS // 2 if across < 0 else 0)) % RAYS
                rays_px = np.take(rays_px, ray, axis=-1)
            outputs = [maps[:, ::down, ::across], rays_px[::down, ::across], trust[::down, ::across]]
            total = [np.add(a, b, out=a) for a, b in zip(total, outputs, strict=True)] if total else outputs
        return Prediction(*(np.divide(output, mirrors, out=output) for output in total))


@lru_cache(maxsize=2)
def _session(content: bytes) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Tiles are the unit of parallel work, and one thread gives the same sums on every run.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = False
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
