"""Corrections for chondrules that are randomly oriented ellipsoids of revolution (appendix A)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hyp2f1

from stereology.estimate import Estimate
from stereology.validation import SizeError, checked_choice, checked_list, checked_weights

_MOST_ELONGATED = 100


def ellipsoid_factors(
    axis_ratio: ArrayLike, *, weights: ArrayLike | None = None, measured: str = "2d"
) -> dict[str, float]:
    """What to multiply each average by, for one c/a or for a spread of them that does not depend on size.

    Sizes are those of the equal-area disc and the equal-volume sphere. `outside_surface` multiplies the uncorrected
    sphere-weighted average and gives 6 × volume / true outside surface. `weights` are the shares of the ratios.
    """
    sectioned = checked_choice(measured, "measured", ("2d", "3d")) == "2d"
    ratios = checked_list(np.atleast_1d(axis_ratio), "axis ratio")
    if not ratios.size or np.abs(np.log(ratios)).max() > np.log(_MOST_ELONGATED):
        raise SizeError(f"Give one axis ratio c/a or more, each between 1/{_MOST_ELONGATED} and {_MOST_ELONGATED}.")
    shares = checked_weights(weights, ratios.size)

    def alpha(q: float) -> float:
        # The paper's integral over orientations is this hypergeometric function.
        return float(np.average(ratios ** (q / 6) * hyp2f1(q / 4, 0.5, 1.5, 1 - ratios**2), weights=shares))

    # By Cauchy's theorem a convex body's surface is four times its mean shadow; this is that over the sphere's.
    surface = float(np.average(ratios ** (-2 / 3) * hyp2f1(-0.5, 0.5, 1.5, 1 - ratios**-2.0) * ratios, weights=shares))
    mean_3d, sphere_weighted = (alpha(-3) / alpha(-2), alpha(-1)) if sectioned else (1.0, 1.0)
    return {
        "mean_2d": 1.0 if sectioned else alpha(-1) / alpha(-2),
        "mean_3d": mean_3d,
        "mean_3d_robust": mean_3d,
        "sphere_weighted": sphere_weighted,
        "outside_surface": sphere_weighted / surface,
    }


def corrected_figures(
    axis_ratio: ArrayLike | None, measured: str, diameter: Mapping[str, Estimate], above_limit: Mapping[str, Any] | None
) -> dict[str, Any] | None:
    """A summary's averages with the factors applied."""
    if axis_ratio is None or not np.size(axis_ratio):
        return None
    factors = ellipsoid_factors(axis_ratio, measured=measured)
    averages = {**diameter, "outside_surface": diameter["sphere_weighted"]}
    return {
        "axis_ratio": np.atleast_1d(axis_ratio).astype(float),
        "factors": factors,
        "diameter": {name: estimate.scaled(factors[name]) for name, estimate in averages.items()},
        "above_limit": above_limit
        and {name: above_limit[name].scaled(factors[name]) for name in ("mean_3d", "sphere_weighted")},
    }
