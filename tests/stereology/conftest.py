import csv

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def metzler(reference_data):
    """Metzler's (2018) diameters in µm by meteorite and by "2d" or "3d"; the tomography column is not in the paper."""
    with open(reference_data / "metzler" / "diameters.csv", encoding="utf-8-sig", newline="") as file:
        columns = list(zip(*csv.reader(file), strict=True))
    return {
        (title.split(" - ")[0], "2d" if "2D" in title else "3d"): np.array([float(cell) for cell in cells if cell])
        for title, *cells in columns
        if "CT" not in title
    }
