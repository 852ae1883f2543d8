"""The distributions of a summary and the curves to plot them by."""

import math
from typing import Any

import numpy as np

from stereology.diagnostics import Notice
from stereology.forward import explicit_density, forward_cdf
from stereology.inversion import direct, fits
from stereology.inversion.grid import Grid, can_be_fitted
from stereology.sample import Sample
from stereology.validation import Array

_POINTS = 120
_MOST_BARS = 60
_POOR_FIT = 0.001


def curves_of(sample: Sample) -> tuple[dict[str, Any], list[Notice]]:
    """Fields of a `Summary`, and a warning if no population of spheres fits the sizes."""
    if not can_be_fitted(sample):
        return {}, []
    grid, scale = Grid.of(sample), sample.scale
    smooth, lognormal = fits.smooth_and_lognormal(grid)
    distribution = {
        "above": sample.limit * scale or None,
        "measured": direct.as_measured(sample),
        "smooth": smooth.distribution,
        "paper": direct.paper(sample, direct.NODES) if sample.sectioned else None,
        "isotonic": direct.isotonic(sample) if sample.sectioned else None,
        "lognormal": lognormal and lognormal.distribution,
    }
    edges = _histogram_edges(sample)
    shares = np.histogram(sample.unrounded, edges, weights=sample.weights)[0] / sample.weights.sum()
    steps = np.linspace(edges[0], edges[-1], _POINTS + 1)
    middles = (steps[:-1] + steps[1:]) / 2
    curves = {
        "distribution": distribution,
        "histogram": {
            "edges": edges * scale,
            "density": shares / np.diff(edges) / scale,
            "curve": {
                "diameter": middles * scale,
                "smooth": grid.measured_density(steps, smooth.numbers) / scale,
                "lognormal": lognormal and grid.measured_density(steps, lognormal.numbers) / scale,
            },
        },
        "density_3d": {
            "diameter": middles * scale,
            "smooth": np.diff(smooth.distribution.cdf(steps * scale)) / np.diff(steps) / scale,
            "explicit": explicit_density(middles, sample) / scale if sample.sectioned else None,
        },
    }
    if not sample.sectioned:
        curves["sections"] = _sections_of(sample, float(edges[-1]))
    if smooth.p_value is None or smooth.p_value >= _POOR_FIT:
        return curves, []
    message = (
        "The smooth distribution does not reproduce the measured sizes, so its curve, bands and quantiles are rough "
        "guides. Look in the histogram for heaps at round numbers, gaps or a cut-off. The averages do not depend on it."
    )
    return curves, [{"code": "poor_fit", "message": message, "p_value": smooth.p_value}]


def _histogram_edges(sample: Sample) -> Array:
    """Freedman and Diaconis's bars, moved so that none splits a tie or a bin. Far outliers lie beyond the last."""
    lower, upper, far = np.quantile(sample.unrounded, [0.25, 0.75, 0.95])
    start = sample.limit if sample.sectioned else max(sample.limit, 2 * sample.unrounded[0] - upper)
    end = sample.unrounded[np.searchsorted(sample.unrounded, 4 * far) - 1] * (1 + 1e-6)
    width = max(2 * (upper - lower) / sample.n ** (1 / 3), (end - start) / _MOST_BARS)
    bars = max(round((end - start) / width), min(math.isqrt(sample.n), 20))
    cuts = sample.cells.between(np.linspace(start, end, bars + 1)[1:])
    edges = np.concatenate([[start], cuts])
    return edges[np.diff(edges, prepend=-np.inf) > 1e-6 * width]


def _sections_of(sample: Sample, largest: float) -> dict[str, Array]:
    x = np.linspace(0, largest, _POINTS + 1)
    cdf = forward_cdf(x, sample.sizes, weights=sample.weights)
    return {"diameter": x * sample.scale, "cdf": cdf, "density": np.gradient(cdf, x) / sample.scale}
