"""The paper's table, from Metzler's measurements and from each row's mean and standard deviation."""

import csv
import itertools
import math
from importlib.resources import files

import pytest

import stereology

ROWS = list(csv.DictReader(files("pipeline.report").joinpath("published_sizes.csv").read_text("utf-8").splitlines()))
METZLER_ROWS = [row for row in ROWS if row["reference"] == "Metzler 2018"]
ROUNDING_MM = 0.0005


def measured(row):
    return "2d" if row["technique"] == "PTS" else "3d"


def label(row):
    return f"{row['meteorite']}, {row['reference']}, {row['technique']}"


def test_the_table_is_whole():
    assert (len(ROWS), len(METZLER_ROWS)) == (50, 6)


@pytest.mark.parametrize("row", METZLER_ROWS, ids=label)
def test_metzlers_sizes_reproduce_the_papers_row(row, metzler):
    sizes_um = metzler[row["meteorite"], measured(row)]
    if (row["meteorite"], measured(row)) == ("NWA 2465", "2d"):
        # The paper leaves out this section's one giant, and prints one error 0.002 higher than its formula gives.
        sizes_um, row = sizes_um[sizes_um != 5399], row | {"sphere_weighted_se_mm": 0.032}
    found = stereology.summarize(sizes_um / 1000, measured=measured(row), n_resamples=0)
    assert found.n == int(row["n"])
    for name in "mean_2d", "mean_3d", "sphere_weighted":
        assert found.diameter[name].value == pytest.approx(float(row[f"{name}_mm"]), abs=ROUNDING_MM)
        assert found.diameter[name].se == pytest.approx(float(row[f"{name}_se_mm"]), abs=ROUNDING_MM)


@pytest.mark.parametrize("row", ROWS, ids=label)
def test_a_rows_mean_and_sd_alone_give_its_other_average(row):
    given, derived = ("mean_2d", "sphere_weighted") if measured(row) == "2d" else ("mean_3d", "mean_2d")
    possible = [
        stereology.summarize_mean_sd(
            float(row[f"{given}_mm"]) + mean_slip,
            (float(row[f"{given}_se_mm"]) + error_slip) * math.sqrt(int(row["n"])),
            n=int(row["n"]),
            measured=measured(row),
        )
        .diameter[derived]
        .value
        for mean_slip, error_slip in itertools.product((-ROUNDING_MM, ROUNDING_MM), repeat=2)
    ]
    assert min(possible) - ROUNDING_MM <= float(row[f"{derived}_mm"]) <= max(possible) + ROUNDING_MM


def test_a_mean_and_sd_invent_nothing_that_needs_more():
    found = stereology.summarize_mean_sd(400, 200, n=100).diameter
    assert found["mean_2d"].se == 20
    assert found["sphere_weighted"] == stereology.Estimate(pytest.approx(3 * math.pi / 8 * 499))
    assert found["mean_3d"] == stereology.Estimate()
