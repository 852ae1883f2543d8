"""Populations of spheres whose statistics are known without the library, and random sections of them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.integrate import cumulative_trapezoid

Array = NDArray[np.float64]


class Population:
    """Tabulates a density finely. Powers of D weight it: 1 for the spheres that a plane meets, 3 for their volume."""

    def __init__(self, density: Callable[[Array], Array], smallest: float = 0.01, largest: float = 1e5) -> None:
        self._diameters = np.geomspace(smallest, largest, 40_001)
        self._density = density(self._diameters)
        self._integrals = [
            cumulative_trapezoid(self._density * self._diameters**power, self._diameters, initial=0)
            for power in range(4)
        ]
        self._shares = [integral / integral[-1] for integral in self._integrals]

    def above(self, limit: float) -> "Population":
        return Population(lambda x: np.interp(x, self._diameters, self._density), limit, self._diameters[-1])

    def moment(self, power: int) -> float:
        return float(self._integrals[power][-1] / self._integrals[0][-1])

    def cdf(self, x: ArrayLike, power: int = 0) -> Array:
        return np.interp(np.asarray(x, dtype=float), self._diameters, self._shares[power])

    def quantile(self, q: ArrayLike, power: int = 0) -> Array:
        return np.interp(np.asarray(q, dtype=float), self._shares[power], self._diameters)

    @property
    def averages(self) -> dict[str, float]:
        return {
            "mean_2d": np.pi / 4 * self.moment(2) / self.moment(1),
            "mean_3d": self.moment(1),
            "mean_3d_robust": self.moment(1),
            "sphere_weighted": self.moment(3) / self.moment(2),
        }

    def spheres(self, n: int, rng: np.random.Generator) -> Array:
        return self.quantile(rng.random(n))

    def sections(self, n: int, rng: np.random.Generator) -> Array:
        return self.quantile(rng.random(n), 1) * np.sqrt(1 - rng.random(n) ** 2)

    def sections_under_points(self, n: int, rng: np.random.Generator) -> Array:
        """A point falls in a sphere in proportion to its volume, at a height whose density is 1.5 (1 − u²)."""
        return self.quantile(rng.random(n), 3) * np.sqrt(1 - (2 * rng.beta(2, 2, n) - 1) ** 2)


def lognormal(sigma: float, median: float = 300) -> Population:
    return Population(stats.lognorm(sigma, scale=median).pdf)


def _two_peaks(x: Array) -> Array:
    return 0.6 * stats.lognorm.pdf(x, 0.25, scale=200) + 0.4 * stats.lognorm.pdf(x, 0.2, scale=700)


POPULATIONS = {
    "lognormal 0.3": lognormal(0.3),
    "lognormal 0.5": lognormal(0.5),
    "lognormal 0.8": lognormal(0.8),
    "mixture": Population(_two_peaks),
    "gamma": Population(stats.gamma(3, scale=100).pdf),
    "Weibull": Population(stats.weibull_min(2, scale=350).pdf),
    "uniform": Population(np.ones_like, 100, 600),
    "nearly one size": Population(stats.norm(300, 9).pdf, 240, 360),
}
