"""Moments of any order in one space from sizes measured in the other."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from stereology.estimate import Estimate
from stereology.ratios import Ratio, estimate_ratios
from stereology.sample import Sample, sample_of
from stereology.validation import Seed, SizeError


def wallis(order: float) -> float:
    """The integral of sinᵖθ from 0 to π/2, for p = `order` above −1."""
    return math.sqrt(math.pi) / 2 * math.exp(math.lgamma((order + 1) / 2) - math.lgamma(order / 2 + 1))


def ratio_3d(sample: Sample, order: float) -> Ratio:
    """The mean of Dᵖ over the spheres."""
    size, weight = sample.sizes, sample.weights
    if sample.sectioned:
        return Ratio(math.pi / (2 * wallis(order)) * weight * size ** (order - 1), weight / size)
    return Ratio(weight * size**order, weight, "long_tailed" if order > 1 else "studentised")


def ratio_2d(sample: Sample, order: float) -> Ratio:
    """The mean of dᵖ over the sections."""
    size, weight = sample.sizes, sample.weights
    if sample.sectioned:
        return Ratio(weight * size**order, weight, "long_tailed" if order > 1 else "studentised")
    return Ratio(wallis(order + 1) * weight * size ** (order + 1), weight * size, "long_tailed")


def in_unit(estimate: Estimate, sample: Sample, order: float) -> Estimate:
    """Back in the caller's unit; unknown if a float cannot hold that power of it."""
    return estimate.scaled(sample.scale**order) if abs(order * math.log10(sample.scale)) < 300 else Estimate()


def moment_3d(
    section_diameters: ArrayLike,
    order: float,
    *,
    weights: ArrayLike | None = None,
    bias_corrected: bool = False,
    rng: Seed = None,
    n_resamples: int = 2000,
) -> Estimate:
    """The mean of the spheres' diameters to the power `order` (above −1), from their sections.

    The paper's estimator, π⟨dᵖ⁻¹⟩ / (2 Wₚ ⟨1/d⟩); `bias_corrected` takes off its bias of order 1/n.
    """
    if not -1 < order < math.inf:
        raise SizeError(f"Sections tell only 3D moments of order above −1, not {order!r}.")
    sample = sample_of(section_diameters, weights, "2d")
    return in_unit(_moment(ratio_3d(sample, order), bias_corrected, rng, n_resamples), sample, order)


def moment_2d(
    sphere_diameters: ArrayLike,
    order: float,
    *,
    weights: ArrayLike | None = None,
    bias_corrected: bool = False,
    rng: Seed = None,
    n_resamples: int = 2000,
) -> Estimate:
    """The mean of the section diameters to the power `order` (above −2) that these spheres would give.

    The paper's estimator, Wₚ₊₁ ⟨Dᵖ⁺¹⟩ / ⟨D⟩; `bias_corrected` takes off its bias of order 1/n.
    """
    if not -2 < order < math.inf:
        raise SizeError(f"Sections have finite moments only of order above −2, not {order!r}.")
    sample = sample_of(sphere_diameters, weights, "3d")
    return in_unit(_moment(ratio_2d(sample, order), bias_corrected, rng, n_resamples), sample, order)


def _moment(ratio: Ratio, bias_corrected: bool, rng: Seed, n_resamples: int) -> Estimate:
    estimate = estimate_ratios({"moment": ratio}, np.random.default_rng(rng), n_resamples)["moment"]
    return replace(estimate, value=ratio.bias_corrected) if bias_corrected and estimate.value is not None else estimate
