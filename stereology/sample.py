"""Measured sizes in the one form that every estimator takes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereology.rounding import SAME_SIZE, Cells
from stereology.validation import Array, SizeError, checked_choice, checked_list, checked_number, checked_weights

FEWEST_FOR_ERRORS = 3
FEWEST_FOR_INTERVALS = 10
FEWEST_FOR_FITS = 20
MOST_IN_BINS = 5_000_000
_WIDEST_SPAN = 1e12


@dataclass(frozen=True)
class Sample:
    """Sizes in increasing order and in units of `scale`, so that neither their order nor their unit can matter."""

    sizes: Array
    unrounded: Array
    weights: Array
    positions: NDArray[np.intp]
    cells: Cells
    scale: float
    sectioned: bool
    limit: float = 0.0

    @property
    def n(self) -> int:
        return self.sizes.size

    @property
    def effective_n(self) -> float:
        """How many equally weighted sizes would tell as much (Kish)."""
        return float(self.weights.sum() ** 2 / (self.weights**2).sum()) if self.n else 0.0

    @property
    def distinct(self) -> Array:
        """Each different size once; of sizes that differ only by arithmetic, the largest."""
        return self.sizes[np.diff(self.sizes, append=np.inf) > SAME_SIZE * self.sizes]

    @property
    def excess(self) -> Array:
        """s = √(d² − c²), which is distributed as the sections of spheres of diameter √(D² − c²), with none missing."""
        return np.sqrt(np.maximum(self.unrounded**2 - self.limit**2, 0))

    def above(self, detection_limit: float | None) -> "Sample":
        """The part above a limit given in the caller's unit; None or 0 is no limit."""
        if detection_limit is None or not checked_number(detection_limit, "detection limit", zero_allowed=True):
            return self
        given = float(detection_limit) / self.scale
        limit = self.cells.clean_limit(given)
        start = np.searchsorted(self.unrounded, limit * (1 + SAME_SIZE))
        if not self.sectioned:
            # Nothing diverges at the limit for whole objects, so each one recorded above it is kept.
            start, cleaned = np.searchsorted(self.sizes, given * (1 + SAME_SIZE)), start
            limit = limit if start == cleaned else given
        kept = slice(int(start), None)
        return replace(
            self,
            sizes=self.sizes[kept],
            unrounded=np.maximum(self.unrounded[kept], limit * (1 + SAME_SIZE)),
            weights=self.weights[kept],
            positions=self.positions[kept],
            limit=limit,
        )


def sample_of(diameters: ArrayLike, weights: ArrayLike | None = None, measured: str = "2d") -> Sample:
    """Objects of zero weight are left out."""
    sectioned = checked_choice(measured, "measured", ("2d", "3d")) == "2d"
    sizes = checked_list(diameters, "size")
    weights = checked_weights(weights, sizes.size)
    order = np.lexsort((weights, sizes))
    order = order[weights[order] > 0]
    scale = _scale_of(sizes[order], order)
    sizes, weights = sizes[order] / scale, weights[order] / weights.max(initial=0)
    cells = Cells.of_rounded(sizes)
    return Sample(sizes, cells.spread(sizes), weights, order, cells, scale, sectioned)


def sample_of_bins(edges: ArrayLike, counts: ArrayLike, measured: str = "2d") -> Sample:
    """As in the paper, each object takes its bin's middle size: the geometric one where the bins are logarithmic."""
    sectioned = checked_choice(measured, "measured", ("2d", "3d")) == "2d"
    edges, counts = _checked_bins(edges, counts)
    middles = np.sqrt(edges[:-1]) * np.sqrt(edges[1:]) if _logarithmic(edges) else edges[:-1] / 2 + edges[1:] / 2
    sizes, positions = np.repeat(middles, counts), np.repeat(np.arange(counts.size), counts)
    scale = _scale_of(sizes, positions)
    cells = Cells(edges[:-1] / scale, edges[1:] / scale, counts)
    return Sample(sizes / scale, cells.spread(sizes / scale), np.ones(sizes.size), positions, cells, scale, sectioned)


def _checked_bins(edges: ArrayLike, counts: ArrayLike) -> tuple[Array, NDArray[np.int64]]:
    edges = checked_list(edges, "bin edge", zero_allowed=True)
    counts = checked_list(counts, "count", zero_allowed=True)
    if edges.size != counts.size + 1:
        raise SizeError(f"{counts.size} bins need {counts.size + 1} edges, not {edges.size}.")
    if (backwards := np.flatnonzero(np.diff(edges) <= 0)).size:
        position = int(backwards[0])
        raise SizeError(f"Bin edges must increase, but {edges[position + 1]:g} follows {edges[position]:g}.", position)
    if (fractional := np.flatnonzero(np.abs(counts - np.rint(counts)) > 1e-6)).size:
        raise SizeError(
            f"A bin holds {counts[fractional[0]]:g} objects. Errors depend on how many were measured, "
            "so give whole counts, not percentages or fractions.",
            int(fractional[0]),
        )
    if counts.sum() > MOST_IN_BINS:
        raise SizeError(f"The bins hold {counts.sum():,.0f} objects; the limit is {MOST_IN_BINS:,}.")
    return edges, np.rint(counts).astype(np.int64)


def _logarithmic(edges: Array) -> bool:
    if edges.size < 3 or edges[0] == 0:
        return False
    widths, steps = np.diff(edges), np.diff(np.log(edges))
    return bool(steps.std() / steps.mean() < min(0.15, widths.std() / widths.mean()))


def _scale_of(sizes: Array, positions: NDArray[np.intp]) -> float:
    """A power of two near the median, since dividing by one loses no digit."""
    if not sizes.size:
        return 1.0
    smallest, median, largest = (float(sizes[i]) for i in (0, sizes.size // 2, -1))
    if largest / smallest > _WIDEST_SPAN:
        position = int(positions[-1 if largest / median > median / smallest else 0])
        raise SizeError(
            f"The sizes run from {smallest:g} to {largest:g}, which no one population does; "
            f"check the one at position {position} (counting from 0).",
            position,
        )
    return 2.0 ** math.floor(math.log2(median))
