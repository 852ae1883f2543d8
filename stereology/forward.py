"""The integral transforms between the distribution of spheres and that of their sections (appendix B)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_ndtr

from stereology.averages import tamed_inverse
from stereology.sample import FEWEST_FOR_FITS, Sample, sample_of
from stereology.validation import Array, SizeError, checked_number

# Cuts a continuous population into cells that are narrow in its middle and far into both tails.
_LEVELS = expit(np.sinh(np.linspace(-3.9, 3.9, 4001)))


def sections_beyond(x: Array, edges: Array) -> Array:
    """(x, cell): the mean of √(D² − x²)₊ for D uniform in each cell, in proportion to its sections larger than x."""
    x = x[:, None]
    excess = np.sqrt(np.maximum(edges**2 - x**2, 0))
    integral = (edges * excess - x**2 * np.arcsinh(excess / np.where(x > 0, x, 1))) / 2
    return np.diff(integral) / np.diff(edges)


def sections_at(x: Array, edges: Array) -> Array:
    """(x, cell): minus the derivative of `sections_beyond`."""
    x = x[:, None]
    excess = np.sqrt(np.maximum(edges**2 - x**2, 0))
    return x * np.diff(np.arcsinh(excess / np.where(x > 0, x, 1))) / np.diff(edges)


def forward_cdf(x: ArrayLike, population: Any, *, weights: ArrayLike | None = None) -> Array:
    """The share of sections no larger than `x`.

    `population` is a list of sphere diameters, a frozen `scipy.stats` distribution or the result of `invert`.
    """
    return np.clip(1 - _forward(x, population, weights, density=False), 0, 1)


def forward_pdf(x: ArrayLike, population: Any, *, weights: ArrayLike | None = None) -> Array:
    """The density of section diameters at `x`; for a list of spheres it has a spike just below each one."""
    return _forward(x, population, weights, density=True)


def _forward(x: ArrayLike, population: Any, weights: ArrayLike | None, *, density: bool) -> Array:
    if hasattr(population, "cdf"):
        if weights is not None:
            raise SizeError("Weights go with a list of diameters, not with a distribution.")
        edges, shares, scale = _cells_of(population)
        mean = shares @ (edges[:-1] + edges[1:]) / 2

        def at(size: float) -> float:
            return float((sections_at if density else sections_beyond)(np.array([size]), edges)[0] @ shares / mean)
    else:
        sample = sample_of(population, weights, "3d")
        if not sample.n:
            raise SizeError("There are no spheres to cut.")
        scale, total = sample.scale, sample.weights @ sample.sizes

        def at(size: float) -> float:
            start = np.searchsorted(sample.sizes, size, side="right")
            excess = np.sqrt((sample.sizes[start:] - size) * (sample.sizes[start:] + size))
            return float(sample.weights[start:] @ (size / excess if density else excess) / total)

    return _each(np.asarray(x, dtype=float) / scale, at) / (scale if density else 1)


def _each(x: Array, function: Callable[[float], float]) -> Array:
    sizes = np.clip(x, 0, 1e100).ravel()
    return np.array([math.nan if math.isnan(size) else function(size) for size in sizes]).reshape(np.shape(x))[()]


def _cells_of(population: Any) -> tuple[Array, Array, float]:
    quantiles = np.asarray((getattr(population, "ppf", None) or population.quantile)(_LEVELS), dtype=float)
    if not np.isfinite(quantiles).all() or quantiles[0] < 0:
        raise SizeError("The distribution of diameters must lie above zero; truncate it there.")
    scale = float(np.median(quantiles))
    # Equal quantiles, as a step of the CDF gives, become one narrow cell.
    edges = np.maximum.accumulate(quantiles / scale) * (1 + 1e-9 * np.arange(quantiles.size))
    edges += 1e-12 * np.arange(edges.size)
    return edges, np.diff(_LEVELS), scale


def density_3d(x: ArrayLike, sections: Any, *, weights: ArrayLike | None = None) -> Array:
    """The paper's explicit density of sphere diameters at `x`.

    `sections` is a frozen `scipy.stats` distribution of section diameters, or a list of them. The formula holds a
    derivative, so for a list it is averaged over a window around `x`; it is then noisy and may dip below zero.
    """
    sizes = np.asarray(x, dtype=float)
    if not hasattr(sections, "pdf"):
        sample = sample_of(sections, weights)
        if sample.n < FEWEST_FOR_FITS:
            raise SizeError(f"A density needs at least {FEWEST_FOR_FITS} sizes, not {sample.n}.")
        return explicit_density(sizes / sample.scale, sample) / sample.scale
    # With s = √(d² − x²) the integral loses its singularity, and in log s the trapezium rule converges fast.
    scale = float(sections.median())
    log_excess = np.linspace(-14, 8, 2001)
    excess, step = np.exp(log_excess), log_excess[1] - log_excess[0]

    def reduced(size: Array) -> Array:
        return scale * sections.pdf(size * scale) / size

    def at(size: float) -> float:
        section = np.hypot(size, excess)
        slope = (reduced(section * (1 + 1e-5)) - reduced(section * (1 - 1e-5))) / (2e-5 * section)
        return float(-size * (slope * excess / section).sum() * step)

    return _each(sizes / scale, at) / (reduced(excess) @ excess * step) / scale


def explicit_density(x: Array, sample: Sample) -> Array:
    """The fall of the paper's 1 − F from its mean just below `x` to its mean just above, in the sample's own unit."""
    squares, weights = sample.unrounded**2, sample.weights
    lower, median, upper = np.quantile(sample.unrounded, [0.25, 0.5, 0.75])
    window = max(math.log(upper / lower) * sample.effective_n ** (-1 / 6), 1e-3)
    total = weights @ tamed_inverse(sample)

    def at(size: float) -> float:
        if size <= sample.limit + 1e-6 * median:
            return 0.0
        half = window * max(size, median)
        steps = np.array([max(size - half, sample.limit), size, size + half]) ** 2
        integrals = np.array([-2 * weights @ np.sqrt(np.maximum(squares - step, 0)) for step in steps])
        means, middles = np.diff(integrals) / np.diff(steps), np.sqrt((steps[:-1] + steps[1:]) / 2)
        return float((means[0] - means[1]) / (middles[1] - middles[0]) / total)

    return _each(x, at)


def truncated_lognormal_ratio(mu: float, sigma: float, minimum: float = 0.0, maximum: float = math.inf) -> float:
    """2D mean over 3D mean for spheres whose ln D is normal (`mu`, `sigma`), kept between two diameters."""
    sigma, minimum = checked_number(sigma, "sigma"), checked_number(minimum, "minimum", zero_allowed=True)
    if not minimum < maximum or not math.isfinite(mu):
        raise SizeError(f"mu must be finite and the minimum below the maximum: {mu!r}, {minimum!r}, {maximum!r}.")
    ends = np.array([math.log(minimum) if minimum else -math.inf, math.log(maximum)])

    def log_share(order: int) -> float:
        low, high = (ends - mu) / sigma - order * sigma
        # Taken in the lower tail, where a difference of two probabilities keeps its digits.
        low, high = (-high, -low) if low > 0 else (low, high)
        return float(log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high))))

    return math.pi / 4 * math.exp(sigma**2 + log_share(2) + log_share(0) - 2 * log_share(1))
