"""Everything that is known of one sample."""

from dataclasses import dataclass, field
from typing import Any

from stereology.estimate import Estimate, plain

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Sizes are in the unit that was given; what cannot be known is None. docs/methods.md describes each field."""

    n: int | None
    measured: str
    source: str
    detection_limit: float | None = None
    n_resamples: int = 0
    diameter: dict[str, Estimate]
    sd: dict[str, Estimate] = field(default_factory=lambda: dict.fromkeys(("2d", "3d"), Estimate()))
    moments_3d: dict[str, Estimate] = field(default_factory=lambda: dict.fromkeys("123", Estimate()))
    bias_corrected: dict[str, float | None] = field(
        default_factory=lambda: dict.fromkeys(("mean_2d", "mean_3d", "sphere_weighted"))
    )
    above_limit: dict[str, Any] | None = None
    ellipsoid: dict[str, Any] | None = None
    abundance: Estimate | None = None
    precision: dict[str, Any]
    warnings: list[dict[str, Any]]
    influential: list[dict[str, Any]] = field(default_factory=list)
    distribution: dict[str, Any] | None = field(default=None, repr=False)
    histogram: dict[str, Any] | None = field(default=None, repr=False)
    density_3d: dict[str, Any] | None = field(default=None, repr=False)
    sections: dict[str, Any] | None = field(default=None, repr=False)
    minimum_size: dict[str, Any] | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The same in plain lists and numbers, fit for strict JSON."""
        return {"format": FORMAT, **plain(vars(self))}
