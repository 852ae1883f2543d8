"""A number with its errors, and the conversion of results to strict JSON."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

Z95 = 1.959963984540054


@dataclass(frozen=True)
class Estimate:
    """A value, its analytic and bootstrap standard errors and its 95 % interval. What cannot be known is None."""

    value: float | None = None
    se: float | None = None
    bootstrap_se: float | None = None
    ci95: tuple[float, float] | None = None

    def scaled(self, factor: float) -> "Estimate":
        value, se, bootstrap_se = (None if x is None else x * factor for x in (self.value, self.se, self.bootstrap_se))
        return Estimate(value, se, bootstrap_se, self.ci95 and (self.ci95[0] * factor, self.ci95[1] * factor))

    def to_dict(self) -> dict[str, Any]:
        fields = plain(asdict(self))
        if fields["ci95"] and None in fields["ci95"]:
            fields["ci95"] = None
        return fields


def plain(value: Any) -> Any:
    """`value` in Python's own types, with None for anything that is not finite."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
