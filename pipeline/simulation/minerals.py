"""Compositions of the phases in a chondrite, from which every kind of image is derived."""

from enum import IntEnum

import numpy as np

ELEMENTS = ("mg", "si", "ca", "al", "fe", "s")
"""A composition is the weight per cent of each of these; the rest is oxygen. Nickel counts as iron."""

METAL = np.array([0.0, 0, 0, 0, 99, 0])
TROILITE = np.array([0.0, 0, 0, 0, 63, 36])
IRON_OXIDE = np.array([0.5, 1, 0.2, 0, 62, 1])
DIOPSIDE = np.array([11.0, 24, 15, 2, 2, 0])
ANORTHITE = np.array([0.4, 20, 14, 19, 0.3, 0])
MELILITE = np.array([3.0, 13, 29, 13, 0.3, 0])
SPINEL = np.array([17.0, 0, 0, 38, 1, 0])
CALCITE = np.array([0.3, 0, 40, 0, 0.5, 0])
EPOXY = np.zeros(6)


class Habit(IntEnum):
    """How a phase behaves under light."""

    CRYSTAL = 0
    GLASS = 1
    DUST = 2
    OPAQUE = 3
    VOID = 4


def olivine(iron_share: float) -> np.ndarray:
    """``iron_share`` is the molar Fe/(Fe + Mg)."""
    return np.array([48.6 * (1 - iron_share), 28.1, 0.2, 0, 111.7 * iron_share, 0]) / (1.407 + 0.631 * iron_share)


def pyroxene(iron_share: float) -> np.ndarray:
    return np.array([24.3 * (1 - iron_share), 28.1, 0.7, 0.4, 55.8 * iron_share, 0]) / (1.004 + 0.315 * iron_share)


def equilibrated(iron_share: np.ndarray | float, progress: float) -> np.ndarray:
    """Heating draws every silicate towards the same share of iron, about a fifth in ordinary chondrites."""
    return np.asarray(iron_share + progress * (0.22 - iron_share))


def mesostasis(iron_share: float, rng: np.random.Generator) -> np.ndarray:
    """The glass between a chondrule's crystals: calcic in iron-poor chondrules, more sodic in iron-rich ones."""
    calcium = rng.uniform(3, 13) if iron_share < 0.1 else rng.uniform(0.7, 9)
    iron = rng.uniform(0.3, 2) + iron_share * rng.uniform(5, 35)
    return np.array([rng.uniform(1, 6), 32 - 0.7 * calcium, calcium, rng.uniform(5, 13), iron, 0.1])


def dust(iron_percent: float, rng: np.random.Generator) -> np.ndarray:
    """Fine-grained matrix."""
    magnesium, silicon = rng.uniform(6, 14), rng.uniform(12, 19)
    return np.array([magnesium, silicon, rng.uniform(0.3, 1.7), rng.uniform(1, 2.8), iron_percent, rng.uniform(0.1, 3)])


def mean_atomic_number(compositions: np.ndarray) -> np.ndarray:
    """Weighted by mass, which is what back-scattered electrons follow."""
    oxygen = np.maximum(100 - compositions.sum(axis=-1), 0)
    return (compositions @ np.array([12, 14, 20, 13, 26, 16]) + 8 * oxygen) / 100
