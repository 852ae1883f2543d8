"""The figures of one sample's size distribution. Each is drawn from a results dict alone, in micrometres."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.report.style import AVERAGES, BLUE, GREY, VERMILION, label_sizes, panels


def cdfs(results: dict[str, Any]) -> Figure:
    distribution, sections = results["distribution"], results["measured"] == "2d"
    figure, both = panels(2, height_in=3.0)
    curves = [distribution["measured"], distribution["smooth"]]
    low = min(_diameter_at(curve, "number", 0.005) for curve in curves)
    high = max(_diameter_at(curves[0], "volume", 1), _diameter_at(curves[1], "volume", 0.9)) * 1.15
    low = min(max(low, high / 1000), high / 1.5)
    for axes, by in zip(both, ("number", "volume"), strict=True):
        measured = "3D, as measured" if not sections else "2D sections" if by == "number" else "2D, by area"
        _cdf(axes, distribution["measured"], by, measured, VERMILION, "--")
        _cdf(axes, distribution["smooth"], by, "3D, inverted" if sections else "3D, fitted", BLUE, "-")
        axes.set(xscale="log", xlim=(low, high), ylim=(0, 1.01), xlabel="Diameter (µm)", title=f"By {by}")
        label_sizes(axes.xaxis, low, high)
        axes.legend(loc="lower right" if by == "number" else "upper left")
    both[0].set_ylabel("Cumulative fraction")
    return figure


def histogram(results: dict[str, Any]) -> Figure:
    bars, sections = results["histogram"], results["measured"] == "2d"
    figure, (axes,) = panels(1, height_in=2.9)
    step_um = 10.0 ** np.floor(np.log10(bars["edges"][-1] / 5))
    to_percent = 100 * step_um
    axes.stairs(_numbers(bars["density"]) * to_percent, bars["edges"], fill=True, color="#cfd6df", label="Measured")
    through = ", sectioned" if sections else ""
    for fit, label, colour, dashes in [
        ("smooth", f"Fitted 3D distribution{through}", BLUE, "-"),
        ("lognormal", f"Best lognormal{through}", VERMILION, "--"),
    ]:
        if bars["curve"][fit] is not None:
            curve = _numbers(bars["curve"][fit]) * to_percent
            axes.plot(bars["curve"]["diameter"], curve, dashes, color=colour, label=label)
    if results["detection_limit"]:
        axes.axvline(results["detection_limit"], color=GREY, linestyle=":", label="Detection limit")
    axes.set(xlim=(0, bars["edges"][-1]), ylim=(0, None), ylabel=f"% of objects per {step_um:g} µm")
    axes.set_xlabel("Diameter of section (µm)" if sections else "Diameter (µm)")
    axes.legend(loc="upper right")
    return figure


def minimum_size(results: dict[str, Any]) -> Figure:
    series = results["minimum_size"]
    figure, (axes,) = panels(1, height_in=2.9)
    for average, (label, colour, dashes) in AVERAGES.items():
        value, error = _numbers(series[average]["value"]), _numbers(series[average]["se"])
        axes.plot(series["minimum"], value, dashes, color=colour, label=label)
        axes.fill_between(series["minimum"], value - error, value + error, color=colour, alpha=0.18, linewidth=0)
    axes.set(xlabel="Smallest diameter counted (µm)", ylabel="Average diameter (µm)", ylim=(0, None))
    axes.margins(x=0)
    axes.legend(loc="lower right", ncols=3)
    return figure


def _cdf(axes: Axes, curve: dict[str, Any], by: str, label: str, colour: str, dashes: str) -> None:
    low, cdf, high = (_numbers(curve[by][part]) for part in ("low", "cdf", "high"))
    axes.plot(curve["diameter"], cdf, dashes, color=colour, label=label, linewidth=1.4)
    if low.size == cdf.size:
        axes.fill_between(curve["diameter"], low, high, color=colour, alpha=0.2, linewidth=0)


def _diameter_at(curve: dict[str, Any], by: str, fraction: float) -> float:
    reached = np.flatnonzero(_numbers(curve[by]["cdf"]) >= fraction - 1e-9)
    return float(curve["diameter"][reached[0] if reached.size else -1])


def _numbers(values: Any) -> np.ndarray:
    """What the results could not know (null) becomes a gap in the line."""
    return np.array(values, dtype=float)
