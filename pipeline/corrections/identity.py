"""Recognising the image that edits were drawn on, by its pixels alone.

File names, dates, containers, the scale and the section mask can all change without moving an outline, so none counts.
The sampling below is part of the journal's format: changing it would orphan every stored edit.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

ReadWindow = Callable[[slice, slice], np.ndarray]
"""Full-size (channel, row, column) pixels."""

_WINDOW_PX = 256
_WINDOWS_PER_SIDE = 6


@dataclass(frozen=True)
class ImageIdentity:
    height_px: int
    width_px: int
    channels: tuple[str, ...]
    """A digest for each channel that shows anything; blank ones are alike in every image."""

    @property
    def key(self) -> str:
        return hashlib.sha256(repr((self.height_px, self.width_px, self.channels)).encode()).hexdigest()[:12]

    def same_field(self, other: "ImageIdentity") -> bool:
        """One shared channel is enough, so that a user can add or drop X-ray maps and keep the edits."""
        if (self.height_px, self.width_px) != (other.height_px, other.width_px):
            return False
        return self.channels == other.channels or not set(self.channels).isdisjoint(other.channels)

    def to_record(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "ImageIdentity":
        return cls(int(record["height_px"]), int(record["width_px"]), tuple(map(str, record["channels"])))


def identify(read: ReadWindow, height_px: int, width_px: int) -> ImageIdentity:
    sampled = ((rows, columns) for rows in _spread(height_px) for columns in _spread(width_px))
    digests = _digests(read(*window) for window in sampled)
    if not digests:
        # A small section in a large blank frame can slip between the samples.
        digests = _digests(read(rows, columns) for rows in _blocks(height_px) for columns in _blocks(width_px))
    return ImageIdentity(height_px, width_px, digests)


def _spread(length_px: int) -> list[slice]:
    if length_px <= _WINDOW_PX * _WINDOWS_PER_SIDE:
        return [slice(0, length_px)]
    centres = ((2 * index + 1) * length_px // (2 * _WINDOWS_PER_SIDE) for index in range(_WINDOWS_PER_SIDE))
    return [slice(centre - _WINDOW_PX // 2, centre + _WINDOW_PX // 2) for centre in centres]


def _blocks(length_px: int) -> list[slice]:
    return [slice(start, min(start + 2048, length_px)) for start in range(0, length_px, 2048)]


def _digests(windows: Iterator[np.ndarray]) -> tuple[str, ...]:
    hashes: dict[int, Any] = {}
    textured = set()
    for window in windows:
        for channel, pixels in enumerate(window):
            # One type for all, because a channel's stored type depends on the other channels of the run.
            values = np.ascontiguousarray(np.nan_to_num(pixels, nan=0), dtype="<f4")
            hashes.setdefault(channel, hashlib.sha256()).update(values)
            if values.min() < values.max():
                textured.add(channel)
    return tuple(sorted(hashes[channel].hexdigest()[:32] for channel in textured))
