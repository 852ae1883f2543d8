"""Quick operations on (row, column) bool masks, with square neighbourhoods."""

import cv2
import numpy as np


def convex_hull(mask: np.ndarray) -> np.ndarray:
    hull = np.zeros(mask.shape, np.uint8)
    contours, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    if contours:
        cv2.fillConvexPoly(hull, cv2.convexHull(np.concatenate(contours)), 1)
    return hull.view(bool)


def some_of(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    step = 1 + int(np.sqrt(values.size) // 400)
    few = values[::step, ::step][where[::step, ::step]]
    return few if few.size >= 100 else values[where]


def eroded(mask: np.ndarray, width_px: int, border: int = 1) -> np.ndarray:
    square = np.ones((width_px, width_px), np.uint8)
    return cv2.erode(mask.view(np.uint8), square, borderType=cv2.BORDER_CONSTANT, borderValue=border).view(bool)


def dilated(mask: np.ndarray, width_px: int) -> np.ndarray:
    return cv2.dilate(mask.view(np.uint8), np.ones((width_px, width_px), np.uint8)).view(bool)


def opened(mask: np.ndarray, width_px: int) -> np.ndarray:
    return dilated(eroded(mask, width_px), width_px)
