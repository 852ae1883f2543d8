"""Whether several sections can be samples of one population, and so be pooled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereology.averages import average_ratios
from stereology.estimate import Estimate, plain
from stereology.sample import FEWEST_FOR_INTERVALS, sample_of
from stereology.validation import Array, Seed, SizeError, checked_weights

_SHUFFLES = 999
_MOST_SIZES = 5000
_STEPS = 20
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Agreement:
    """`agree` and the p-values are None where a section has too few objects to tell."""

    agree: bool | None
    p_value: float | None
    p_sphere_weighted: float | None
    p_distribution: float | None
    sphere_weighted: list[Estimate]
    message: str

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self))


def compare_sections(
    sections: Sequence[ArrayLike],
    *,
    weights: Sequence[ArrayLike | None] | None = None,
    measured: str = "2d",
    detection_limit: float | None = None,
    rng: Seed = None,
) -> Agreement:
    """Tests the sphere-weighted averages and the whole distributions, by shuffling objects between the sections.

    Where the sections have different detection limits, give the highest: only sizes above it are compared.
    """
    if len(sections) < 2 or (weights is not None and len(weights) != len(sections)):
        raise SizeError("Give two sections or more, and weights either for each or for none.")
    weights = [None] * len(sections) if weights is None else weights
    samples = [sample_of(d, w, measured).above(detection_limit) for d, w in zip(sections, weights, strict=True)]
    if min(sample.n for sample in samples) < FEWEST_FOR_INTERVALS:
        message = f"A section has fewer than {FEWEST_FOR_INTERVALS} chondrules: too few to tell whether they agree."
        return Agreement(None, None, None, None, [Estimate()] * len(samples), message)
    ratios = [average_ratios(sample)["sphere_weighted"] for sample in samples]
    averages = [Estimate(r.value, r.se).scaled(s.scale) for r, s in zip(ratios, samples, strict=True)]

    generator = np.random.default_rng(rng)
    # Beyond a few thousand objects a section, the test would only find differences too small to matter.
    chosen = [generator.permutation(sample.n)[:_MOST_SIZES] for sample in samples]
    sizes = np.concatenate([s.sizes[i] * s.scale for s, i in zip(samples, chosen, strict=True)])
    shares = np.concatenate([s.weights[i] / s.weights.mean() for s, i in zip(samples, chosen, strict=True)])
    pooled = sample_of(sizes, checked_weights(shares, sizes.size), measured)
    labels = np.repeat(np.arange(len(samples)), [i.size for i in chosen])[pooled.positions]
    pulls = average_ratios(pooled)["sphere_weighted"].pulls
    cuts = np.unique(pooled.sizes[pooled.n * np.arange(1, _STEPS) // _STEPS])
    steps = np.searchsorted(cuts * (1 + 1e-9), pooled.sizes)

    observed = _differences(labels, pulls, steps, pooled.weights)
    shuffled = np.array(
        [_differences(generator.permutation(labels), pulls, steps, pooled.weights) for _ in range(_SHUFFLES)]
    )
    p_average, p_shape = (1 + (shuffled >= observed - 1e-9 * observed - 1e-24).sum(axis=0)) / (1 + _SHUFFLES)
    p_value = min(2 * float(min(p_average, p_shape)), 1.0)
    if p_value >= _SIGNIFICANCE:
        message = f"The sections agree within their sampling errors (p = {p_value:.2g})."
    else:
        what = "sphere-weighted averages" if p_average <= p_shape else "size distributions"
        message = (
            f"The sections' {what} differ by more than sampling explains (p = {p_value:.2g}). The meteorite may be "
            "uneven, or the sections measured differently; a pooled error would be too small."
        )
    return Agreement(p_value >= _SIGNIFICANCE, p_value, float(p_average), float(p_shape), averages, message)


def _differences(labels: NDArray, pulls: Array, steps: NDArray, weights: Array) -> Array:
    """Between-section sums of squares: of the pulls on the pooled average, and of the CDFs (Anderson and Darling)."""
    counts, width = np.bincount(labels), steps.max() + 1
    table = np.bincount(labels * width + steps, weights, counts.size * width).reshape(-1, width).cumsum(axis=1)
    pooled = table.sum(axis=0)[:-1] / table[:, -1].sum()
    squares = (table[:, :-1] / table[:, -1:] - pooled) ** 2 / (pooled * (1 - pooled))
    return np.array([(np.bincount(labels, pulls) ** 2 / counts).sum(), counts @ squares.sum(axis=1)])
