"""Writes this folder's tables and their truth: ``python data_samples/tables/simulate.py``."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

MEDIAN_UM, SIGMA, VOLUME_FRACTION = 400.0, 0.45, 0.6
FOLDER = Path(__file__).parent


def moment(order: int) -> float:
    return MEDIAN_UM**order * np.exp(order**2 * SIGMA**2 / 2)


def spheres(rng: np.random.Generator, n: int, bias: int = 0) -> np.ndarray:
    """Diameters drawn in proportion to their power ``bias``: 1 for those that a plane meets, 3 for a point."""
    return rng.lognormal(np.log(MEDIAN_UM) + bias * SIGMA**2, SIGMA, n)


def sections(rng: np.random.Generator, n: int) -> np.ndarray:
    return spheres(rng, n, bias=1) * np.sqrt(1 - rng.random(n) ** 2)


def under_points(rng: np.random.Generator, n: int) -> np.ndarray:
    # A point falls anywhere in the sphere's volume, so its height above the centre has the density 1 − u².
    return spheres(rng, n, bias=3) * np.sqrt(1 - (2 * rng.beta(2, 2, n) - 1) ** 2)


def write(name: str, header: str, rows: Iterable[str]) -> None:
    (FOLDER / name).write_text("\n".join([header, *rows, ""]), encoding="utf-8", newline="\n")


def main() -> None:
    rng = np.random.default_rng(1)
    listed = sections(rng, 600)
    write("sections.csv", "id,diameter (µm)", (f"{i},{d:.1f}" for i, d in enumerate(listed, 1)))
    write("whole_chondrules.csv", "3D diameter (mm)", (f"{d / 1000:.3f}" for d in spheres(rng, 800)))
    stretched = zip(sections(rng, 400), rng.uniform(1, 1.1, 400), strict=True)
    write("axes.csv", "long axis (µm),short axis (µm)", (f"{d * s:.0f},{d / s:.0f}" for d, s in stretched))
    counts = np.bincount((sections(rng, 1500) // 100).astype(int))
    write("binned.csv", "from (µm),to (µm),count", (f"{100 * i},{100 * i + 100},{n}" for i, n in enumerate(counts)))
    hits = [f"{d:.0f}" if rng.random() < VOLUME_FRACTION else "matrix" for d in under_points(rng, 500)]
    write("point_count.csv", "point,diameter (µm)", (f"{i},{hit}" for i, hit in enumerate(hits, 1)))
    truth = {
        "format": 1,
        "median_3d_um": MEDIAN_UM,
        "sigma": SIGMA,
        "mean_2d_um": round(np.pi / 4 * moment(2) / moment(1), 1),
        "mean_3d_um": round(moment(1), 1),
        "sphere_weighted_um": round(moment(3) / moment(2), 1),
        "volume_fraction": VOLUME_FRACTION,
        "number_per_mm3": round(VOLUME_FRACTION / (np.pi / 6 * moment(3)) * 1e9, 2),
        "section_area_mm2": round(np.pi / 4 * (listed @ listed) / 1e6 / VOLUME_FRACTION, 1),
    }
    (FOLDER / "truth.json").write_text(json.dumps(truth, indent=2) + "\n")


if __name__ == "__main__":
    main()
