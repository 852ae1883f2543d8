"""A run's report: that of a table, plus the section, its gallery and the run's settings."""

from typing import Any

import numpy as np

from pipeline.config import dump_config
from pipeline.report import methods, section
from pipeline.report.page import Report, data_address
from pipeline.report.style import house_style
from pipeline.report.views import views
from pipeline.report.wording import AVERAGE_NAMES, percent_change
from pipeline.run_folder import RunFolder
from pipeline.summary_text import rounded

_GALLERY_SIZE = 6


def write(folder: RunFolder) -> None:
    results, table, config = folder.results(), folder.table(), folder.config()
    report = Report(folder.path / "report.html", folder.path / "figures", folder.name, results)
    with house_style():
        report.add("section", section.overview(folder, table, results), photograph=True)
        report.add_distributions()
    run = {
        "channel": views(folder)[0].label,
        "influential": _influential(folder, table, results),
        "uncertain": _uncertain(folder, table),
        "config": dump_config(config),
    }
    report.write(methods=methods.of_run(results, config), notes=[], run=run)


def _influential(folder: RunFolder, table: dict[str, np.ndarray], results: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        _card(
            folder,
            table,
            int(np.flatnonzero(table["id"] == each["id"])[0]),
            f"{AVERAGE_NAMES[each['average']]} {percent_change(each['without'] / each['with'] - 1)} without it",
        )
        for each in results["influential"][:_GALLERY_SIZE]
    ]


def _uncertain(folder: RunFolder, table: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """By the segmenter's own confidence; where it gives none, the least convex, which are often two run together."""
    rows = np.flatnonzero(table["included"].astype(bool) & (table["origin"] != "reviewed"))
    column = "confidence" if (table["confidence"][rows] < 1).any() else "solidity"
    least = rows[np.argsort(table[column][rows], kind="stable")[:_GALLERY_SIZE]]
    return [_card(folder, table, row, f"{column} {table[column][row]:.2f}") for row in least]


def _card(folder: RunFolder, table: dict[str, np.ndarray], row: int, remark: str) -> dict[str, Any]:
    number = int(table["id"][row])
    jpeg = section.thumbnail(folder, number, *(float(table[key][row]) for key in ("x_um", "y_um", "major_axis_um")))
    diameter = rounded(float(table["diameter_um"][row]))
    return {"id": number, "diameter": diameter, "remark": remark, "picture": data_address(jpeg, "jpeg")}
