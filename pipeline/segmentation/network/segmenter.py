"""The network behind the segmenter interface."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline.errors import UserError
from pipeline.objects import Outline
from pipeline.segmentation.interface import QUANTILE_STEPS, Pass, Patch
from pipeline.segmentation.network.doubts import doubts
from pipeline.segmentation.network.inputs import PLANES, input_planes, plane_sources
from pipeline.segmentation.network.model import ALIGN_PX, ONE_LOOK, SEVERAL_LOOKS, Look, Model, reach_px
from pipeline.segmentation.network.proposals import propose
from pipeline.segmentation.network.selection import BAND_PX, WEAKEST_CANDIDATE, select
from pipeline.segmentation.network.stars import Stars
from pipeline.tiling import first_level_within

_ALGORITHM = 1
_SMALLEST_RELIABLE_PX = 20
"""Smaller objects are outlined too, but so many are false or missed that they would spoil the 3D mean."""
_SMALLEST_ON_FINEST_LEVEL_PX = 10
"""For a limit that the user sets: means of several pixels are cleaner than the mosaic's own, so fewer serve."""
_SMALLEST_CHONDRULE_UM = 20.0
_LARGEST_RADIUS_PX = 64
# The fine levels hold nearly all pixels, so several looks cost little where they are kept to the coarse ones.
_SEVERAL_LOOKS_FROM_UM = 5


class NetworkSegmenter:
    def __init__(
        self,
        roles: Sequence[str],
        shape: tuple[int, int],
        pixel_size_um: float,
        min_diameter_um: float | None = None,
        model: Path | Model | None = None,
    ) -> None:
        self.roles, self.pixel_size_um = tuple(roles), pixel_size_um
        self.sources = plane_sources(self.roles)
        if not self.sources:
            raise UserError(
                f"The network cannot use the channels {', '.join(roles)}. It needs at least one of "
                f"{', '.join(PLANES[:-3])} or an optical image: name one under image.channels, "
                "or choose 'method: threshold' under segmentation."
            )
        self.model = model if isinstance(model, Model) else Model.load(model)
        if min_diameter_um is None:
            wanted_um, needed_px = _SMALLEST_CHONDRULE_UM, _SMALLEST_RELIABLE_PX
        else:
            wanted_um, needed_px = min_diameter_um, _SMALLEST_ON_FINEST_LEVEL_PX
        self.detection_limit_um = max(wanted_um, _SMALLEST_RELIABLE_PX * pixel_size_um)
        finest, coarsest = (
            int(np.log2(max(1, wanted_um / (needed_px * pixel_size_um))) + 1e-9),
            first_level_within(shape, side_px=BAND_PX[-1]),
        )
        # Levels are swept until one can see an object as large as the frame, so that no chondrule is too large.
        self.passes = [
            Pass(level, reach_px(self._looks(level)) + _LARGEST_RADIUS_PX, ALIGN_PX)
            for level in range(min(finest, coarsest), coarsest + 1)
        ]

    @property
    def fingerprint(self) -> str:
        looks = [(sweep.level, self._looks(sweep.level)) for sweep in self.passes]
        return f"network {_ALGORITHM} {self.model.sha256} {sorted(self.sources.items())} {looks}"

    def segment(self, patch: Patch) -> list[Outline]:
        planes, kinds = input_planes(patch.pixels, patch.quantiles, self.sources)
        stars, confidence = propose(self.model.predict(planes, kinds, self._looks(patch.level)))
        diameter_px = 2 * np.sqrt(stars.areas / np.pi)
        kept = (confidence > WEAKEST_CANDIDATE) & (diameter_px > BAND_PX[0]) & (diameter_px < BAND_PX[-1])
        kept &= ~_is_whole_chip(stars, patch.inside)
        if "bse" in self.sources:
            kept &= ~_is_saturated(stars, patch.pixels[self.sources["bse"]], patch.quantiles[self.sources["bse"]])
        centres_px = stars.centres[kept] + complex(*patch.origin_px[::-1])
        shapes = Stars(centres_px * 2**patch.level, stars.radii[kept] * 2**patch.level).polygons()
        return [
            Outline(shape, round(float(sure), 4), patch.level)
            for shape, sure in zip(shapes, confidence[kept], strict=True)
        ]

    def reconcile(self, outlines: Sequence[Outline]) -> list[Outline]:
        return select(outlines, [sweep.level for sweep in self.passes])

    def warnings(self, outlines: Sequence[Outline], overview: Patch) -> list[str]:
        section_area_px = float(overview.inside.sum()) * 4**overview.level
        limit_px = self.detection_limit_um / self.pixel_size_um
        return doubts(self.roles, self.model, outlines, section_area_px, limit_px)

    def _looks(self, level: int) -> Sequence[Look]:
        return SEVERAL_LOOKS if self.pixel_size_um * 2**level >= _SEVERAL_LOOKS_FROM_UM else ONE_LOOK


def _is_whole_chip(stars: Stars, inside: np.ndarray) -> np.ndarray:
    """Seen from far enough, a piece of rock in its epoxy looks like a chondrule in matrix; so does a whole frame."""
    bordered = np.pad(inside, 1)

    def rock_share(radii: float) -> np.ndarray:
        ring = Stars(stars.centres, radii * stars.radii + 1).corners() + (1 + 1j)
        rows, columns = ring.imag.clip(0, len(bordered) - 1), ring.real.clip(0, bordered.shape[1] - 1)
        return bordered[rows.astype(int), columns.astype(int)].mean(axis=1)

    near = rock_share(1.1)
    return (near < 0.25) | ((near < 0.6) & (rock_share(1.4) < 0.15))


def _is_saturated(stars: Stars, bse: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Where the contrast was set for silicates, metal is cut off at white, and looks little brighter than they do."""
    median, high, white = np.interp([0.5, 0.98, 0.999], QUANTILE_STEPS, quantiles)
    if high < white or median == white:
        return np.zeros(len(stars.centres), bool)
    probes = np.hstack([Stars(stars.centres, depth * stars.radii).corners()[:, ::4] for depth in (0.3, 0.55, 0.8)])
    values = bse[probes.imag.clip(0, len(bse) - 1).astype(int), probes.real.clip(0, bse.shape[1] - 1).astype(int)]
    return np.mean(values > white - 0.2 * (white - median), axis=1) > 0.55
