"""Random patterns as functions of position, so that any window of a section can be painted on its own.

Each pattern is a periodic sheet, made once, and looked up through a random turn, stretch and shift.
"""

from functools import cache

import cv2
import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

_SHEET_PX = 768
_FEATURE_PX = 24
"""The size of a cell, a crystal or a blob on the sheets."""


@cache
def _noise_sheet(ragged: bool) -> np.ndarray:
    rng = np.random.default_rng(1)
    octaves = [(1 / 3, 1.0)] + ([(1 / 8, 0.6), (1 / 20, 0.35)] if ragged else [])
    sheet = np.zeros((_SHEET_PX, _SHEET_PX))
    for width, weight in octaves:
        octave = ndimage.gaussian_filter(rng.normal(size=sheet.shape), width * _FEATURE_PX, mode="wrap")
        sheet += weight * octave / octave.std()
    return ((sheet - sheet.mean()) / sheet.std()).astype(np.float32)


@cache
def _cell_sheet() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(2)
    seeds = rng.uniform(0, _SHEET_PX, ((_SHEET_PX // _FEATURE_PX) ** 2, 2))
    noise = _noise_sheet(True)
    points = np.indices(noise.shape).transpose(1, 2, 0) + 1.1 * np.dstack([noise, noise.T])
    distance, nearest = cKDTree(seeds, boxsize=_SHEET_PX).query(points, k=2)
    depth = (distance[..., 1] - distance[..., 0]) / _FEATURE_PX
    return rng.integers(0, 256, len(seeds), np.uint8)[nearest[..., 0]], depth.astype(np.float32)


@cache
def _crystal_sheet(elongation: float) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(3)
    tag = np.zeros((_SHEET_PX, _SHEET_PX), np.uint8)
    depth = np.zeros(tag.shape, np.float32)
    for radius in np.sort(np.minimum(rng.lognormal(np.log(_FEATURE_PX / 2.6), 0.45, 2600), 1.3 * _FEATURE_PX))[::-1]:
        stretch = np.sqrt(elongation * rng.uniform(0.7, 1.5))
        angles = np.linspace(0, 2 * np.pi, rng.integers(4, 9), endpoint=False)
        angles += rng.normal(0.4, 0.2, len(angles))
        corners = radius * (stretch * np.cos(angles) + 1j * np.sin(angles) / stretch) * np.exp(6.3j * rng.random())
        half = int(np.abs(corners).max()) + 2
        stamp = np.zeros((2 * half, 2 * half), np.uint8)
        cv2.fillPoly(stamp, [np.rint(np.column_stack([corners.real, corners.imag]) + half).astype(np.int32)], 1)
        tries = rng.integers(_SHEET_PX, size=(40, 2))
        probes = np.argwhere(stamp)[:: max(1, int(stamp.sum()) // 12)]
        crowding = (depth[tuple((tries[:, None] + probes).T % _SHEET_PX)] > 0).sum(axis=0)
        place = np.ix_(*((tries[np.argmin(crowding), :, None] + np.arange(2 * half)) % _SHEET_PX))
        free = (stamp > 0) & (depth[place] == 0)
        if free.sum() > 0.8 * stamp.sum():
            depth[place] += cv2.distanceTransform(free.astype(np.uint8), cv2.DIST_L2, 3) / _FEATURE_PX
            tag[place] = np.where(free, rng.integers(256), tag[place])
    return tag, depth


class Patterns:
    """Patterns over one window. What is drawn from ``rng`` does not depend on the window."""

    def __init__(self, origin_px: tuple[int, int], shape: tuple[int, int], rng: np.random.Generator) -> None:
        self.origin_px, self.shape, self.rng = origin_px, shape, rng
        self.y = (np.arange(shape[0], dtype=np.float32) + origin_px[0] + 0.5)[:, None]
        self.x = (np.arange(shape[1], dtype=np.float32) + origin_px[1] + 0.5)[None, :]

    def noise(self, size_px: float, *, ragged: bool = False, stretch: float = 1) -> np.ndarray:
        """Gaussian noise of unit variance, with blobs of about this size."""
        return self._look_up(_noise_sheet(ragged), self._placement(size_px, stretch), cv2.INTER_LINEAR)

    def cells(self, size_px: float, stretch: float = 1) -> tuple[np.ndarray, np.ndarray]:
        """Grains that fill the plane: a random byte for each, and the depth inside it in units of ``size_px``."""
        return self._grains(_cell_sheet(), size_px, stretch)

    def crystals(self, size_px: float, *, laths: bool = False, stretch: float = 1) -> tuple[np.ndarray, np.ndarray]:
        """Like ``cells``, for faceted crystals of mixed sizes with zero depth between them."""
        return self._grains(_crystal_sheet(5.0 if laths else 1.4), size_px, stretch)

    def streaks(self, across: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Noise over any pair of coordinates, given in blob sizes."""
        u, v = ((c * _FEATURE_PX + self.rng.uniform(0, _SHEET_PX)) % _SHEET_PX for c in (across, along))
        u, v = (np.broadcast_to(c, self.shape).astype(np.float32) for c in (u, v))
        return cv2.remap(_noise_sheet(False), u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)

    def _grains(
        self, sheets: tuple[np.ndarray, np.ndarray], size_px: float, stretch: float
    ) -> tuple[np.ndarray, np.ndarray]:
        placement = self._placement(size_px, stretch)
        tag = self._look_up(sheets[0], placement, cv2.INTER_NEAREST)
        return tag, self._look_up(sheets[1], placement, cv2.INTER_LINEAR)

    def _placement(self, size_px: float, stretch: float) -> np.ndarray:
        angle, scale = self.rng.uniform(0, 2 * np.pi), _FEATURE_PX / max(size_px, 1.0)
        cos, sin = np.cos(angle), np.sin(angle)
        linear = scale * np.array([[cos / stretch**0.5, sin / stretch**0.5], [-sin * stretch**0.5, cos * stretch**0.5]])
        shift = (linear @ self.origin_px[::-1] + self.rng.uniform(0, _SHEET_PX, 2)) % _SHEET_PX
        return np.column_stack([linear, shift])

    def _look_up(self, sheet: np.ndarray, placement: np.ndarray, interpolation: int) -> np.ndarray:
        flags = interpolation | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(sheet, placement, self.shape[::-1], flags=flags, borderMode=cv2.BORDER_WRAP)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
