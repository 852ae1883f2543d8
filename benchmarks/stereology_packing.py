"""A periodic box of spheres that do not overlap, and square sections of it, for checking the bulk figures."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from benchmarks.stereology_populations import Array


@dataclass(frozen=True)
class Packing:
    centres: Array
    diameters: Array
    side: float

    @classmethod
    def of(cls, diameters: Array, fraction: float, rng: np.random.Generator) -> "Packing":
        """Places the spheres at random, largest first, trying again wherever one would overlap another."""
        side = float((np.pi / 6 * (diameters**3).sum() / fraction) ** (1 / 3))
        classes = np.floor(np.log(diameters.max() / diameters) / 0.3)
        placed: list[tuple[Array, Array]] = []
        for size_class in np.unique(classes):
            larger = [(KDTree(centres, boxsize=side), sizes) for centres, sizes in placed]
            waiting, centres, sizes = diameters[classes == size_class], np.empty((0, 3)), np.empty(0)
            while waiting.size:
                trial = KDTree(rng.uniform(0, side, (waiting.size, 3)), boxsize=side)
                free = np.ones(waiting.size, dtype=bool)
                for tree, others in [*larger, (KDTree(centres, boxsize=side), sizes), (trial, waiting)]:
                    reach = (waiting.max() + others.max(initial=0)) / 2
                    pairs = trial.sparse_distance_matrix(tree, reach, output_type="ndarray")
                    overlap = pairs["v"] < (waiting[pairs["i"]] + others[pairs["j"]]) / 2
                    free[pairs["i"][overlap & ((tree is not trial) | (pairs["j"] < pairs["i"]))]] = False
                centres, sizes = np.vstack([centres, trial.data[free]]), np.append(sizes, waiting[free])
                waiting = waiting[~free]
            placed.append((centres, sizes))
        return cls(np.vstack([centres for centres, _ in placed]), np.concatenate([sizes for _, sizes in placed]), side)

    @property
    def truth(self) -> dict[str, float]:
        return {
            "volume_fraction": np.pi / 6 * (self.diameters**3).sum() / self.side**3,
            "number_per_volume": self.diameters.size / self.side**3,
            "surface_per_volume": np.pi * (self.diameters**2).sum() / self.side**3,
        }

    def section(self, width: float, rng: np.random.Generator) -> tuple[Array, Array, float]:
        """The diameters and edge weights of the whole discs in a square, and the area of all discs inside it."""
        offsets = (self.centres - rng.uniform(0, self.side, 3)) % self.side - self.side / 2
        x, y, z = np.roll(offsets, rng.integers(3), axis=1).T
        radii = np.sqrt(np.maximum(self.diameters**2 / 4 - z**2, 0))
        clearance = width / 2 - np.maximum(np.abs(x), np.abs(y))
        whole, cut = (radii > 0) & (radii <= clearance), radii > np.abs(clearance)
        discs = shapely.buffer(shapely.points(x[cut], y[cut]), radii[cut], quad_segs=16)
        cut_area = shapely.area(shapely.clip_by_rect(discs, -width / 2, -width / 2, width / 2, width / 2)).sum()
        diameters = 2 * radii[whole]
        return diameters, (width / (width - diameters)) ** 2, float(np.pi / 4 * (diameters**2).sum() + cut_area)
