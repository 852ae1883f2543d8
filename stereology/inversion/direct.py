"""CDFs computed straight from the sizes, with no model: as measured, the paper's and the isotonic one."""

import numpy as np
from scipy.optimize import isotonic_regression

from stereology.averages import sphere_terms
from stereology.estimate import Z95
from stereology.inversion.distribution import Curve, Distribution
from stereology.ratios import Resampler
from stereology.rounding import SAME_SIZE
from stereology.sample import Sample
from stereology.validation import Array

# Each node costs a pass over the sizes, so their number is bounded.
NODES = 150
_MOST_NODES = 4000
_MOST_TERMS = 30_000_000
_ISOTONIC_RESAMPLES = 200
# −ζ(1/2): what a sum of 1/√k over k = 1, 2, … lacks of the integral from 0.
_TIE_TERM = 1.4603545


def _nodes(sizes: Array, most: int) -> Array:
    """Of sorted sizes, all or a choice that follows both their number and their area."""
    if sizes.size <= most:
        return sizes
    progress = np.arange(1, sizes.size + 1) / sizes.size + np.cumsum(sizes**2) / (sizes**2).sum()
    return sizes[np.unique(np.minimum(np.searchsorted(progress, np.linspace(0, 2, most)), sizes.size - 1))]


def _with_errors(cdf: Array, errors: Array) -> Curve:
    return Curve(*np.clip([cdf, cdf - Z95 * errors, cdf + Z95 * errors], 0, 1))


def as_measured(sample: Sample) -> Distribution:
    """The sizes' own CDF. For sections, "by volume" is by their area."""
    nodes = sample.distinct
    last = np.searchsorted(sample.sizes, nodes, side="right") - 1
    curves = {}
    for by, order in ("number", 0), ("volume", 2 if sample.sectioned else 3):
        terms = sample.weights * sample.sizes**order
        sums, squares = np.cumsum(terms), np.cumsum(terms**2)
        cdf = sums[last] / sums[-1]
        variance = (1 - cdf) ** 2 * squares[last] + cdf**2 * (squares[-1] - squares[last])
        curves[by] = _with_errors(cdf, np.sqrt(variance) / sums[-1])
    return Distribution(nodes * sample.scale, curves, True)


def paper(sample: Sample, most_nodes: int | None = None) -> Distribution:
    """Appendix B's estimator at the measured sizes, held between 0 and 1, with the errors of appendix C.

    The paper's sum is infinite at a tie. Here each other section of the same recorded size adds the finite term that
    makes a sum over rounded sizes equal the integral over the true ones.
    """
    nodes = _nodes(sample.distinct, most_nodes or min(_MOST_NODES, max(NODES, _MOST_TERMS // sample.n)))
    size, weight = sample.sizes, sample.weights
    count, _, _, volume = sphere_terms(sample)
    totals = np.array([count if sample.limit else weight / size, volume])
    sums, squares = totals.sum(axis=1), (totals**2).sum(axis=1)
    shares, errors = np.empty((2, nodes.size)), np.empty((2, nodes.size))
    for i, (x, step) in enumerate(zip(nodes, sample.cells.width_at(nodes), strict=True)):
        start, end = np.searchsorted(size, [x * (1 - SAME_SIZE), x], side="right")
        larger, tied = size[start:], end - start
        excess = np.sqrt(np.maximum((larger - x) * (larger + x), 0))
        tie_term = (tied - 1) / tied * _TIE_TERM / np.sqrt(2 * x * step) if step else 0.0
        inverse = np.concatenate([np.full(tied, tie_term), 1 / excess[tied:]])
        volumes = x**3 * inverse + 1.5 * (larger**2 * np.arctan2(excess, x) + x * excess)
        terms = weight[start:] * np.array([inverse, volumes])
        share = shares[:, i] = terms.sum(axis=1) / sums
        residual = (terms * (terms - 2 * share[:, None] * totals[:, start:])).sum(axis=1) + share**2 * squares
        errors[:, i] = np.sqrt(np.maximum(residual, 0)) / sums
    curves = {by: _with_errors(1 - shares[i], errors[i]) for i, by in enumerate(("number", "volume"))}
    return Distribution(nodes * sample.scale, curves, True)


def isotonic(sample: Sample) -> Distribution:
    """Groeneboom and Jongbloed's estimator: the paper's, integrated, made concave and differentiated again.

    Its band is a percentile bootstrap with a fixed seed, so that the same sizes always give the same band.
    """
    squares = sample.unrounded**2
    nodes = _nodes(sample.unrounded[np.diff(squares, append=np.inf) > 1e-9 * squares], NODES)
    steps = np.concatenate([[sample.limit], nodes]) ** 2
    resampler = Resampler(sample.n, 0, most_groups=1000)
    grouped = np.array([resampler.grouped(sample.weights * np.sqrt(np.maximum(squares - z, 0))) for z in steps])
    integrals = np.vstack([grouped.sum(axis=1), resampler.sums(grouped, _ISOTONIC_RESAMPLES)])
    widths = np.diff(steps)
    slopes = [isotonic_regression(row, weights=widths, increasing=False).x for row in -np.diff(integrals) / widths]
    numbers = np.maximum(-np.diff(slopes, append=0), 0)
    curves = {}
    for by, amounts in ("number", numbers), ("volume", numbers * nodes**3):
        cdfs = np.cumsum(amounts, axis=1)
        cdfs /= cdfs[:, -1:]
        low, high = np.quantile(cdfs[1:], [0.025, 0.975], axis=0)
        curves[by] = Curve(cdfs[0], np.minimum(low, cdfs[0]), np.maximum(high, cdfs[0]))
    return Distribution(nodes * sample.scale, curves, True)
