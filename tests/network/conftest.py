import json

import numpy as np
import pytest

from pipeline.simulation.files import Simulation


@pytest.fixture(scope="session")
def section():
    """(pixels, true labels) of a simulated section in BSE and Mg, at 14 µm per pixel."""
    simulation = Simulation.checked("CV", 768, 14, 3, ["bse", "mg"])
    _, pixels, labels = next(simulation.tiles(simulation.section()))
    return pixels, labels


@pytest.fixture(scope="session")
def simulated_run(tmp_path_factory, chondro):
    folder = tmp_path_factory.mktemp("simulated")
    chondro("simulate", folder, "--group", "CV", "--size-px", 1100, "--pixel-size-um", 14, "--channels", "bse,mg")
    chondro("run", folder / "config.yaml")
    return folder


@pytest.fixture(scope="session")
def pixel_scores():
    """Matching at IoU > 0.5 on label images, written apart from the product's matching on outlines."""

    def scores(found, true, min_diameter_px=15):
        shared = np.zeros((found.max() + 1, true.max() + 1))
        np.add.at(shared, (found, true), 1)
        areas = shared.sum(axis=1), shared.sum(axis=0)
        kept = [np.flatnonzero(area[1:] >= np.pi * min_diameter_px**2 / 4) + 1 for area in areas]
        found_px, true_px = (area[index] for area, index in zip(areas, kept, strict=True))
        shared = shared[np.ix_(*kept)]
        i, j = np.nonzero(shared / (found_px[:, None] + true_px - shared) > 0.5)
        weighted = [area.sum() / np.sqrt(area).sum() for area in (found_px, true_px)]
        return {
            "f1": 2 * len(i) / (len(found_px) + len(true_px)),
            "area_f1": (found_px[i].sum() + true_px[j].sum()) / (found_px.sum() + true_px.sum()),
            "sphere_weighted_error": weighted[0] / weighted[1] - 1,
        }

    return scores


@pytest.fixture(scope="session")
def read_json():
    return lambda path: json.loads(path.read_text(encoding="utf-8"))
