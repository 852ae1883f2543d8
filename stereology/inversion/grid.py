"""The discrete problem that the fits solve: sphere diameters in narrow cells, measured sizes counted in bins."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from stereology.forward import sections_beyond
from stereology.sample import FEWEST_FOR_FITS, Sample
from stereology.validation import Array

FEWEST_DISTINCT = 4
_CELLS = 240
_BINS = 120
_KNOTS = 30


def can_be_fitted(sample: Sample) -> bool:
    return sample.n >= FEWEST_FOR_FITS and sample.distinct.size >= FEWEST_DISTINCT


@dataclass(frozen=True)
class Grid:
    """`kernel @ numbers` is the expectation of `counts`, for `numbers` of spheres in the cells between `edges`.

    `position` is each cell's ln D, less `centre` and over `spread`, which describe the measured sizes.
    """

    sample: Sample
    edges: Array
    knots: Array
    centre: float
    spread: float
    counts: Array
    kernel: Array

    @classmethod
    def of(cls, sample: Sample) -> "Grid":
        logs = np.log(sample.unrounded)
        lower, centre, upper = np.quantile(logs, [0.1, 0.5, 0.9])
        spread = max((upper - lower) / 2.56, float(logs.std()) / 3)
        # A stray tiny section is a glancing cut; following it down would let it stand for countless tiny spheres.
        first = logs[round(math.sqrt(sample.n) / 2) - 1] - 1.2 if sample.sectioned else logs[0] - spread
        first = max(first, math.log(sample.limit)) if sample.limit else first
        last = logs[-1] + 1.5 * spread
        edges = np.exp(_following(logs, first, last, _CELLS))
        knots = (_following(logs, first, last, _KNOTS) - centre) / spread

        cuts = np.concatenate(
            [[sample.limit], sample.cells.between(np.exp(_following(logs, first, last, _BINS)[1:-1]))]
        )
        cuts = cuts[(np.diff(cuts, prepend=-np.inf) > 1e-7 * spread * cuts) & (cuts < edges[-2])]
        bins = np.searchsorted(cuts, sample.unrounded, side="right") - 1
        sums, squares = (np.bincount(bins, sample.weights**power, cuts.size) for power in (1, 2))
        # A weighted count varies as an unweighted one does once it is divided by the typical weight of its sizes.
        nearby = np.exp(-np.abs(np.subtract.outer(np.arange(cuts.size), np.arange(cuts.size))) / 2)
        typical = nearby @ squares / (nearby @ sums)
        kernel = -np.diff(_beyond(cuts, edges, sample.sectioned), axis=0, append=0)
        return cls(sample, edges, knots, centre, spread, sums / typical, np.maximum(kernel, 0) / typical[:, None])

    @property
    def position(self) -> Array:
        logs = np.log(self.edges)
        return ((logs[:-1] + logs[1:]) / 2 - self.centre) / self.spread

    def measured_density(self, steps: Array, numbers: Array) -> Array:
        """The mean density between `steps` of the sizes that would be measured above the limit."""
        beyond = _beyond(np.concatenate([[self.sample.limit], steps]), self.edges, self.sample.sectioned) @ numbers
        return np.maximum(-np.diff(beyond[1:]), 0) / np.diff(steps) / beyond[0]

    def goodness_of_fit(self, numbers: Array, parameters: float) -> tuple[float, float, float | None]:
        """Pearson's χ², its degrees of freedom and p, on bins merged until each expects enough."""
        expected = self.kernel @ numbers
        expected *= self.counts.sum() / expected.sum()
        # Classes narrow towards both ends, where distributions differ most, down to an expected count of five.
        classes = min(round(2 * self.counts.sum() ** 0.4), 60)
        targets = np.sin(np.linspace(0, np.pi / 2, classes + 1)[1:-1]) ** 2 * expected.sum()
        cumulative, starts, reached = np.cumsum(expected), [0], 0.0
        for end in np.unique(np.searchsorted(cumulative, targets)):
            if cumulative[end] - reached >= 5 and cumulative[-1] - cumulative[end] >= 5:
                starts.append(int(end) + 1)
                reached = float(cumulative[end])
        found, merged = np.add.reduceat(self.counts, starts), np.add.reduceat(expected, starts)
        chi_square, freedom = float(((found - merged) ** 2 / merged).sum()), len(starts) - parameters
        return chi_square, max(freedom, 0), float(chdtrc(freedom, chi_square)) if freedom >= 1 else None


def _beyond(x: Array, edges: Array, sectioned: bool) -> Array:
    if sectioned:
        return sections_beyond(x, edges)
    return np.clip((edges[1:] - x[:, None]) / np.diff(edges), 0, 1)


def _following(logs: Array, first: float, last: float, intervals: int) -> Array:
    """Cuts from `first` to `last`, half of them evenly spaced and half as dense as the sorted `logs`."""
    levels = np.sin(np.linspace(0, np.pi / 2, 41)) ** 2
    marks = np.quantile(logs, levels)
    marks = np.concatenate([[first], marks[marks > first + 1e-8], [last]])
    # Mixing in a little of an even spacing keeps every cell wider than rounding error.
    marks = 0.999 * marks + 0.001 * np.linspace(first, last, marks.size)
    progress = np.linspace(0, 1, marks.size) + (marks - first) / (last - first)
    return np.interp(np.linspace(0, 2, intervals + 1), progress, marks)
