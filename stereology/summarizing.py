"""One-call summaries of each kind of measurement: sizes, bins, a point count, or a mean and an SD."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from stereology import averages, diagnostics
from stereology.curves import curves_of
from stereology.ellipsoids import corrected_figures
from stereology.estimate import Z95, Estimate
from stereology.ratios import Ratio, checked_resamples, estimate_ratios
from stereology.sample import FEWEST_FOR_ERRORS, FEWEST_FOR_INTERVALS, Sample, sample_of, sample_of_bins
from stereology.summary import Summary
from stereology.validation import (
    Seed,
    SizeError,
    checked_choice,
    checked_count,
    checked_list,
    checked_number,
    checked_weights,
)

_UNKNOWN = dict.fromkeys(averages.AVERAGES, Estimate())


def summarize(
    diameters: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    measured: str = "2d",
    detection_limit: float | None = None,
    ids: Iterable[Any] | None = None,
    axis_ratio: ArrayLike | None = None,
    precision: float = 0.05,
    unit: str = "",
    rng: Seed = None,
    n_resamples: int = 2000,
) -> Summary:
    """Averages, distributions and diagnostics of a list of diameters.

    Args:
        diameters: equal-area diameters of sections, or with `measured="3d"` equal-volume diameters of whole objects.
        weights: how many objects each stands for, such as edge weights. Only their ratios matter; they are not counts.
        detection_limit: the size above which none was overlooked. Adds the exact figures of the spheres above it.
        ids: what to call each object in warnings; by default its position, counting from 1.
        axis_ratio: c/a, or a list of them, for the ellipsoid corrections.
        precision: the wanted half-width of a 95 % interval, as a fraction of its value.
        unit: only names the unit in warnings.
        rng: a seed or generator for the bootstrap.
        n_resamples: 0 skips the bootstrap and the averages' intervals.

    Raises:
        SizeError: for a zero, negative or non-finite size, with its position, or for any other unusable argument.
    """
    sample = sample_of(diameters, weights, measured)
    names = _checked_ids(ids, np.shape(diameters)[0])
    return _summary(sample, "sizes", detection_limit, names, axis_ratio, precision, unit, rng, n_resamples)


def summarize_binned(
    edges: ArrayLike,
    counts: ArrayLike,
    *,
    measured: str = "2d",
    detection_limit: float | None = None,
    axis_ratio: ArrayLike | None = None,
    precision: float = 0.05,
    unit: str = "",
    rng: Seed = None,
    n_resamples: int = 2000,
) -> Summary:
    """`summarize` for a table of bins, with one more edge than counts.

    The paper's averages take each bin at its middle (the geometric one for logarithmic bins); the fits use its edges.
    """
    sample = sample_of_bins(edges, counts, measured)
    return _summary(sample, "binned", detection_limit, None, axis_ratio, precision, unit, rng, n_resamples)


def _summary(
    sample: Sample,
    source: str,
    detection_limit: float | None,
    ids: list[Any] | None,
    axis_ratio: ArrayLike | None,
    precision: float,
    unit: str,
    rng: Seed,
    n_resamples: int,
) -> Summary:
    precision, n_resamples = _checked_precision(precision), checked_resamples(n_resamples)
    measured, generator = "2d" if sample.sectioned else "3d", np.random.default_rng(rng)
    above = sample.above(detection_limit)
    figures = averages.plain_figures(sample, generator, n_resamples)
    above_limit = averages.figures_above_limit(above, generator, n_resamples) if above.limit else None
    limited_mean = {"mean_3d_above_limit": above_limit["mean_3d"]} if above_limit else {}
    influential = diagnostics.influential_objects(sample, averages.average_ratios(sample), ids)
    curves, fit_notices = curves_of(above)

    warnings = diagnostics.too_few(sample.n, sample.effective_n)
    if above.n < sample.n:
        where = f" above the detection limit of {diagnostics.size_text(above.limit * above.scale, unit)}"
        warnings += [
            {**n, "code": "too_few_above_limit"} for n in diagnostics.too_few(above.n, above.effective_n, where)
        ]
    missing = diagnostics.missing_small_sections(above, unit)
    # Missing sections spoil the fit too; one cause gets one warning.
    warnings += missing or fit_notices
    warnings += diagnostics.influence_notices(influential, unit, binned=source == "binned")
    warnings += diagnostics.coarse_sizes(sample)
    return Summary(
        n=sample.n,
        measured=measured,
        source=source,
        detection_limit=float(detection_limit) if detection_limit else None,
        n_resamples=n_resamples,
        above_limit=above_limit,
        ellipsoid=corrected_figures(axis_ratio, measured, figures["diameter"], above_limit),
        precision=diagnostics.precision_figures(figures["diameter"] | limited_mean, sample.n, precision),
        warnings=warnings,
        influential=influential,
        minimum_size=averages.averages_by_minimum_size(sample),
        **figures,
        **curves,
    )


def summarize_point_count(
    diameters: ArrayLike,
    *,
    n_points: int | None = None,
    n_cut: int = 0,
    weights: ArrayLike | None = None,
    ids: Iterable[Any] | None = None,
    axis_ratio: ArrayLike | None = None,
    precision: float = 0.05,
    unit: str = "",
    rng: Seed = None,
    n_resamples: int = 2000,
) -> Summary:
    """The sphere-weighted average, 3π / (8⟨1/d⟩), from the diameter of the section under each point that hit one.

    `n_points` counts every point on the section, misses too, and gives the abundance. `n_cut` more points hit
    chondrules cut by the section's edge: they count in the abundance only, and `weights` are the others' edge weights.
    Hits with the same id and diameter are one chondrule met again: each counts in the average, but the errors do not
    take them as independent.
    """
    hits = checked_list(diameters, "size")
    precision, n_resamples = _checked_precision(precision), checked_resamples(n_resamples)
    names = _checked_ids(ids, hits.size)
    first_hit: dict[Any, int] = {}
    owners = [first_hit.setdefault(key, i) for i, key in enumerate(zip(names or range(hits.size), hits, strict=True))]
    repeats = np.bincount(np.array(owners, dtype=int), minlength=hits.size)
    shares = np.bincount(np.array(owners, dtype=int), checked_weights(weights, hits.size), hits.size)
    sample = sample_of(hits, shares)
    ratios = {"sphere_weighted": Ratio(3 * math.pi / 8 * sample.weights, sample.weights / sample.sizes)}
    found = estimate_ratios(ratios, rng, n_resamples)["sphere_weighted"]
    diameter = _UNKNOWN | {"sphere_weighted": found.scaled(sample.scale)}
    influential = diagnostics.influential_objects(sample, ratios, names)
    summary = Summary(
        n=hits.size,
        measured="2d",
        source="point_count",
        n_resamples=n_resamples,
        diameter=diameter,
        ellipsoid=corrected_figures(axis_ratio, "2d", diameter, None),
        abundance=None if n_points is None else _abundance(repeats, n_cut, n_points),
        precision=diagnostics.precision_figures(diameter, hits.size, precision),
        warnings=diagnostics.too_few(sample.n, sample.n) + diagnostics.influence_notices(influential, unit),
        influential=influential,
    )
    if found.value is not None:
        summary.bias_corrected["sphere_weighted"] = ratios["sphere_weighted"].bias_corrected * sample.scale
    return summary


def _abundance(repeats: np.ndarray, n_cut: int, n_points: int) -> Estimate:
    """The share of points that hit, with Wilson's interval."""
    hits = int(repeats.sum()) + checked_count(n_cut, "number of points on cut chondrules")
    n_points = checked_count(n_points, "number of points, which includes those that hit,", minimum=hits)
    if n_points < FEWEST_FOR_ERRORS:
        return Estimate()
    share = hits / n_points
    independent = n_points * float(repeats.sum() / (repeats @ repeats)) if repeats.size else n_points
    variance, pad = share * (1 - share) / independent, Z95**2 / independent
    middle, half = (share + pad / 2) / (1 + pad), Z95 * math.sqrt(variance + pad / (4 * independent)) / (1 + pad)
    return Estimate(share, math.sqrt(variance) or None, None, (max(middle - half, 0.0), min(middle + half, 1.0)))


def summarize_mean_sd(
    mean: float,
    sd: float,
    *,
    n: int | None = None,
    measured: str = "2d",
    axis_ratio: ArrayLike | None = None,
    unit: str = "",
) -> Summary:
    """What follows from a published mean and standard deviation alone, whatever the shape of the distribution.

    Those of sections give the sphere-weighted average; those of whole objects give the 2D mean. The errors of these
    would need higher moments, so only the mean itself has one, and only if `n` is given.
    """
    mean, sd = checked_number(mean, "mean"), checked_number(sd, "standard deviation", zero_allowed=True)
    given = Estimate(mean)
    if n is not None and (n := checked_count(n, "number of objects", minimum=1)) >= FEWEST_FOR_ERRORS:
        given = Estimate(mean, se := sd / math.sqrt(n))
        if n >= FEWEST_FOR_INTERVALS:
            half = float(stdtrit(n - 1, 0.975)) * se
            given = replace(given, ci95=(max(mean - half, 0.0), mean + half))
    # A published SD divides by n − 1, and the formulas by n.
    size_biased = mean + sd * (sd / mean) * (1 - 1 / n if n else 1)
    if checked_choice(measured, "measured", ("2d", "3d")) == "2d":
        diameter = _UNKNOWN | {"mean_2d": given, "sphere_weighted": Estimate(3 * math.pi / 8 * size_biased)}
    else:
        diameter = _UNKNOWN | {
            "mean_2d": Estimate(math.pi / 4 * size_biased),
            "mean_3d": given,
            "mean_3d_robust": given,
        }
    return Summary(
        n=n,
        measured=measured,
        source="mean_sd",
        diameter=diameter,
        sd={"2d": Estimate(), "3d": Estimate(), measured: Estimate(sd)},
        ellipsoid=corrected_figures(axis_ratio, measured, diameter, None),
        precision=diagnostics.precision_figures(diameter, n, 0.05),
        warnings=diagnostics.too_few(n, n) if n else [],
    )


def _checked_ids(ids: Iterable[Any] | None, n: int) -> list[Any] | None:
    names = None if ids is None else list(ids)
    if names is not None and len(names) != n:
        raise SizeError(f"There are {n} sizes but {len(names)} ids; give one id for each.")
    return names


def _checked_precision(precision: float) -> float:
    if not 1e-6 <= (fraction := checked_number(precision, "precision")) < 1:
        raise SizeError(f"The precision is a fraction of the value, such as 0.05 for ±5 %, not {precision!r}.")
    return fraction
