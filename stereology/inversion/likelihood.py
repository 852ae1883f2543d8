"""Penalised Poisson likelihood for the logarithm of the density of ln D, by Fisher scoring."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from stereology.inversion.grid import Grid
from stereology.validation import Array

# The first three coefficients are a quadratic, which is to say a lognormal.
QUADRATIC = 3
# Keeps the quadratic finite where the sizes cannot: all spheres of one size, or only a tail above the limit.
_QUADRATIC_PRECISION = 1e-8
_MOST_STEPS = 100
_TOLERANCE = 1e-5
_FLOOR = 1e-9


@dataclass(frozen=True)
class Solution:
    coefficients: Array
    covariance: Array
    numbers: Array
    log_evidence: float
    parameters: float


class Likelihood:
    """The log-density is a cubic spline: a quadratic, plus one bend for each interval between knots.

    A bend's coefficient is the third derivative there, scaled so that their squares sum to the integral of its square.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        position = grid.position
        quadratic = np.vander(position, QUADRATIC, increasing=True)
        bends = -np.diff(np.maximum(position[:, None] - grid.knots, 0) ** 3) / 6 / np.sqrt(np.diff(grid.knots))
        # Taking the nearest quadratic out of each bend changes no fit and keeps the equations well conditioned.
        central = np.exp(-(position**2) / 4)[:, None]
        bends -= quadratic @ np.linalg.lstsq(quadratic * central, bends * central)[0]
        self.basis = np.hstack([quadratic, bends])
        self._log_widths = np.log(np.diff(np.log(grid.edges)))

    def lognormal(self) -> Solution:
        start = np.array([0.0, 0.0, -0.5])
        start[0] = np.log(self.grid.counts.sum() / (self.grid.kernel @ self._numbers(start)).sum())
        return self.solve(start, np.empty(0))

    def solve(self, start: Array, stiffness: Array) -> Solution:
        """The best coefficients, for bends whose prior variances are 1 / `stiffness`."""
        penalty = np.concatenate([np.full(QUADRATIC, _QUADRATIC_PRECISION), stiffness])
        coefficients = np.concatenate([start, np.zeros(penalty.size - start.size)])
        basis, counts = self.basis[:, : penalty.size], self.grid.counts
        objective, numbers, expected = self._objective(coefficients, penalty)
        for _ in range(_MOST_STEPS):
            jacobian = self.grid.kernel @ (numbers[:, None] * basis)
            score = jacobian.T @ (counts / expected - 1) - penalty * coefficients
            information = jacobian.T @ (jacobian / expected[:, None])
            information[np.diag_indices_from(information)] *= 1 + 1e-12
            factor = cho_factor(information + np.diag(penalty), check_finite=False)
            step = cho_solve(factor, score, check_finite=False)
            if score @ step < _TOLERANCE:
                break
            for _ in range(40):
                trial = self._objective(coefficients + step, penalty)
                if trial[0] > objective + 0.1 * (score @ step):
                    break
                step /= 2
            else:
                break
            coefficients = coefficients + step
            objective, numbers, expected = trial
        covariance = cho_solve(factor, np.eye(penalty.size), check_finite=False)
        log_evidence = objective + np.log(penalty).sum() / 2 - np.log(np.diag(factor[0])).sum()
        return Solution(coefficients, covariance, numbers, log_evidence, penalty.size - penalty @ np.diag(covariance))

    def _numbers(self, coefficients: Array) -> Array:
        return np.exp(np.clip(self.basis[:, : coefficients.size] @ coefficients + self._log_widths, -200, 200))

    def _objective(self, coefficients: Array, penalty: Array) -> tuple[float, Array, Array]:
        numbers = self._numbers(coefficients)
        expected = self.grid.kernel @ numbers + _FLOOR
        value = self.grid.counts @ np.log(expected) - expected.sum() - penalty @ coefficients**2 / 2
        return float(value), numbers, expected
