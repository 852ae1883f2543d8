"""The distribution of sphere diameters, recovered from their sections."""

from numpy.typing import ArrayLike

from stereology.inversion import direct, fits
from stereology.inversion.distribution import Distribution
from stereology.inversion.grid import FEWEST_DISTINCT, Grid, can_be_fitted
from stereology.sample import FEWEST_FOR_ERRORS, FEWEST_FOR_FITS, sample_of
from stereology.validation import SizeError, checked_choice

__all__ = ["Distribution", "invert"]


def invert(
    diameters: ArrayLike,
    *,
    method: str = "smooth",
    weights: ArrayLike | None = None,
    detection_limit: float | None = None,
    measured: str = "2d",
) -> Distribution:
    """The 3D size distribution; with a detection limit, that of the spheres above it.

    `method` is "smooth" (penalised likelihood, the most accurate), "paper" (appendix B), "isotonic" or "lognormal".
    With `measured="3d"` there is nothing to invert: the two fits still apply, and the others give the sizes' own CDF.
    """
    checked_choice(method, "method", ("smooth", "paper", "isotonic", "lognormal"))
    sample = sample_of(diameters, weights, measured).above(detection_limit)
    where = " above the detection limit" if sample.limit else ""
    if method in ("paper", "isotonic"):
        if sample.n < FEWEST_FOR_ERRORS:
            raise SizeError(f"A distribution needs at least {FEWEST_FOR_ERRORS} sizes{where}, not {sample.n}.")
        if not sample.sectioned:
            return direct.as_measured(sample)
        return direct.paper(sample) if method == "paper" else direct.isotonic(sample)
    if not can_be_fitted(sample):
        raise SizeError(
            f"A fit needs at least {FEWEST_FOR_FITS} sizes{where}, {FEWEST_DISTINCT} of them different; "
            f"there are {sample.n}, {sample.distinct.size} of them different."
        )
    smooth, lognormal = fits.smooth_and_lognormal(Grid.of(sample))
    if method == "smooth":
        return smooth.distribution
    if lognormal is None:
        raise SizeError("No lognormal fits these sizes: their logarithms show no peak. Use the smooth method.")
    return lognormal.distribution
