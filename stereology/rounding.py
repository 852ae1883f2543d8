"""The range of true sizes that each recorded size stands for.

Real tables are rounded or binned, so many sizes are equal. Whatever divides by a difference of sizes, or counts sizes
in a narrow range, has to see such a tie as spread over its cell.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stereology.validation import Array

# Sizes closer than this differ only by arithmetic, such as a change of unit.
SAME_SIZE = 1e-9
_NEIGHBOURS = 10
_CROWDED = 5


@dataclass(frozen=True)
class Cells:
    """Ranges in increasing order that do not overlap, and how many sizes each holds."""

    lower: Array
    upper: Array
    counts: NDArray[np.int64]

    @classmethod
    def of_rounded(cls, sizes: Array) -> "Cells":
        """Infers the rounding step from the smallest gap nearby: significant digits and pixel counts vary it."""
        first = np.flatnonzero(np.diff(sizes, prepend=-np.inf) > SAME_SIZE * sizes)
        values, counts = sizes[first], np.diff(first, append=sizes.size)
        if values.size < 2:
            return cls(values, values, counts)
        gaps = np.pad(np.diff(values), _NEIGHBOURS, mode="edge")
        half = np.minimum(sliding_window_view(gaps, 2 * _NEIGHBOURS).min(axis=1), values) / 2
        return cls(values - half, values + half, counts)

    def spread(self, sizes: Array) -> Array:
        """The sorted sizes with each tie laid out over its cell, evenly in area as small sections are."""
        counts = np.repeat(self.counts, self.counts)
        rank = np.arange(sizes.size) - np.repeat(np.cumsum(self.counts) - self.counts, self.counts)
        lower, upper = np.repeat(self.lower, self.counts) ** 2, np.repeat(self.upper, self.counts) ** 2
        return np.where(counts > 1, np.sqrt(lower + (upper - lower) * (rank + 0.5) / counts), sizes)

    def width_at(self, sizes: Array) -> Array:
        return (self.upper - self.lower)[np.searchsorted(self.lower, sizes, side="right") - 1]

    def between(self, cuts: Array) -> Array:
        """`cuts`, each moved to the upper end of the cell that it would split."""
        cell = np.searchsorted(self.lower, cuts * (1 - SAME_SIZE), side="right") - 1
        return np.where(cell >= 0, np.maximum(cuts, self.upper[cell]), cuts)

    def clean_limit(self, limit: float) -> float:
        """The limit, raised to a cell's end where a crowded cell may have been recorded only in part."""
        following = int(np.searchsorted(self.lower, limit * (1 - SAME_SIZE)))
        if following:
            split = self.counts[following - 1] >= _CROWDED and self.upper[following - 1] > limit * (1 + SAME_SIZE)
            return float(self.upper[following - 1]) if split else limit
        if self.counts.size and self.counts[0] >= _CROWDED:
            # Nothing lies below the limit, so the cell that it splits was left out whole.
            gap = self.lower[0] - limit
            if SAME_SIZE * limit < gap < (self.upper[0] - self.lower[0]) * (1 - SAME_SIZE):
                return float(self.lower[0])
        return limit
