"""Blemishes that no physics of the simulator explains. They keep the network from leaning on its exact look."""

import cv2
import numpy as np

_SHARE_IN_MAPS = 0.4
"""Blotches come from relief and charging, which X-rays feel less than electrons and light do."""


def disturb(planes: np.ndarray, is_map: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standardised planes with their sharpness, brightness and tone curve changed from place to place."""
    side_px = planes.shape[1]

    def field() -> np.ndarray:
        knots = rng.integers(3, 12)
        coarse = rng.standard_normal((knots, knots), np.float32)
        return cv2.resize(coarse, (side_px, side_px), interpolation=cv2.INTER_CUBIC)

    sharpness = np.exp(rng.uniform(-0.5, 0.65) + rng.uniform(0, 0.36) * field())
    blotches, bend = rng.uniform(0, 0.3) * field(), rng.uniform(0, 0.3)
    disturbed = np.empty_like(planes)
    for index, plane in enumerate(planes):
        smooth = cv2.GaussianBlur(plane, (0, 0), 1.5)
        changed = smooth + sharpness * (plane - smooth) + blotches * (_SHARE_IN_MAPS if is_map[index] else 1)
        disturbed[index] = changed + bend * np.sin(changed * rng.uniform(0.7, 2) + rng.uniform(0, 2 * np.pi))
    return disturbed
