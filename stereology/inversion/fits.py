"""The smooth and the lognormal distributions, with their bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from stereology.estimate import Z95, Estimate
from stereology.forward import truncated_lognormal_ratio
from stereology.inversion.distribution import Curve, Distribution
from stereology.inversion.grid import Grid
from stereology.inversion.likelihood import QUADRATIC, Likelihood, Solution
from stereology.validation import Array

_STIFFNESSES = 100 * 4.0 ** -np.arange(18)
_HOPELESS = 6


@dataclass(frozen=True)
class Fit:
    distribution: Distribution
    numbers: Array
    p_value: float | None


def smooth_and_lognormal(grid: Grid) -> tuple[Fit, Fit | None]:
    """The smooth fit averages over the stiffness of the penalty, each in proportion to its Laplace evidence."""
    likelihood = Likelihood(grid)
    quadratic = likelihood.lognormal()
    solutions = [quadratic]
    for stiffness in _STIFFNESSES:
        solutions.append(likelihood.solve(solutions[-1].coefficients, np.full(grid.knots.size - 1, stiffness)))
        if solutions[-1].log_evidence < max(solution.log_evidence for solution in solutions[1:]) - _HOPELESS:
            break
    solutions = solutions[1:]
    evidence = np.array([solution.log_evidence for solution in solutions])
    shares = np.exp(evidence - evidence.max())
    shares /= shares.sum()
    numbers = shares @ np.array([solution.numbers / solution.numbers.sum() for solution in solutions])
    p_value = grid.goodness_of_fit(numbers, shares @ [solution.parameters for solution in solutions])[2]
    return Fit(_distribution(likelihood, solutions, shares, {}), numbers, p_value), _lognormal(likelihood, quadratic)


def _lognormal(likelihood: Likelihood, solution: Solution) -> Fit | None:
    grid = likelihood.grid
    _, slope, curvature = solution.coefficients
    if curvature > -0.01:
        return None
    peak, width = -slope / (2 * curvature), math.sqrt(-0.5 / curvature)
    mu, sigma = grid.centre + grid.spread * peak, grid.spread * width
    if abs(mu - grid.centre) > 20:
        return None
    gradients = grid.spread * np.array([[0, width**2, 2 * peak * width**2], [0, 0, width**3]])
    mu_se, sigma_se = np.sqrt(np.einsum("ij,jk,ik->i", gradients, solution.covariance, gradients))
    chi_square, freedom, p_value = grid.goodness_of_fit(solution.numbers, QUADRATIC)
    fit = {
        "median": _positive(math.exp(mu), mu_se).scaled(grid.sample.scale),
        "sigma": _positive(sigma, sigma_se / sigma),
        "mean_2d_over_mean_3d": truncated_lognormal_ratio(mu, sigma, grid.sample.limit),
        "chi_square": chi_square,
        "degrees_of_freedom": freedom,
        "p_value": p_value,
    }
    return Fit(_distribution(likelihood, [solution], np.ones(1), fit), solution.numbers, p_value)


def _positive(value: float, relative_se: float) -> Estimate:
    spread = math.exp(min(Z95 * relative_se, 100))
    return Estimate(float(value), float(value * relative_se), None, (float(value / spread), float(value * spread)))


def _distribution(
    likelihood: Likelihood, solutions: Sequence[Solution], shares: Array, fit: dict[str, Any]
) -> Distribution:
    edges = likelihood.grid.edges
    cubes = (edges[:-1] + edges[1:]) * (edges[:-1] ** 2 + edges[1:] ** 2) / 4
    curves = {}
    for by, amounts in ("number", np.ones(cubes.size)), ("volume", cubes):
        cdfs, variances = np.array([_cdf_and_variance(likelihood, s, amounts) for s in solutions]).transpose(1, 0, 2)
        cdf = np.clip(shares @ cdfs, 0, 1)
        curves[by] = _banded(cdf, np.sqrt(shares @ (variances + (cdfs - cdf) ** 2)))
    return Distribution(edges * likelihood.grid.sample.scale, curves, False, fit)


def _cdf_and_variance(likelihood: Likelihood, solution: Solution, amounts: Array) -> tuple[Array, Array]:
    masses = solution.numbers * amounts / (solution.numbers @ amounts)
    basis = likelihood.basis[:, : solution.coefficients.size]
    gradients = np.cumsum(masses[:, None] * (basis - masses @ basis), axis=0)[:-1]
    return np.cumsum(masses)[:-1], np.maximum(((gradients @ solution.covariance) * gradients).sum(axis=1), 0)


def _banded(cdf: Array, errors: Array) -> Curve:
    inner = np.clip(cdf, 1e-6, 1 - 1e-6)
    odds, half = np.log(inner / (1 - inner)), Z95 * errors / (inner * (1 - inner))
    low = np.minimum(np.maximum.accumulate(np.maximum(expit(odds - half), cdf - 1.5 * Z95 * errors)), cdf)
    high = np.maximum(np.minimum.accumulate(np.minimum(expit(odds + half), cdf + 1.5 * Z95 * errors)[::-1])[::-1], cdf)
    return Curve(*(np.concatenate([[0], values, [1]]) for values in (cdf, low, high)))
