"""Small sections of known discs, and a stand-in for the person at the review page."""

import numpy as np
import shapely
import tifffile
from scipy import ndimage
from skimage.draw import disk

from pipeline.review.requests import Request
from pipeline.run import many

PIXEL_SIZE_UM = 10


def draw_discs(seed, size_px=640, median_px=30, count=170):
    """Labels of sections of lognormal spheres that do not touch. Some run off the frame."""
    rng = np.random.default_rng(seed)
    radii = median_px / 2 * np.exp(rng.normal(0.16, 0.4, count)) * np.sqrt(1 - rng.random(count) ** 2)
    labels, placed = np.zeros((size_px, size_px), np.uint16), np.empty((0, 3))
    for radius in np.sort(radii[radii > 2])[::-1]:
        for centre in rng.uniform(0, size_px, (200, 2)):
            if (np.hypot(*(placed[:, :2] - centre).T) > placed[:, 2] + radius + 2).all():
                placed = np.vstack([placed, [*centre, radius]])
                labels[disk(tuple(centre), radius, shape=labels.shape)] = len(placed)
                break
    return labels


def spoil(labels, seed=0):
    """What a poor segmenter makes of it: large ones cut in four, a third of the rest missed, and false finds."""
    rng = np.random.default_rng(seed)
    spoiled = np.zeros(labels.shape, np.uint16)
    areas = np.bincount(labels.ravel())[1:]
    for number, window in enumerate(ndimage.find_objects(labels), start=1):
        if window is None:
            continue
        inside = labels[window] == number
        rows, columns = np.indices(inside.shape)
        if areas[number - 1] > np.quantile(areas, 0.7):
            quarter = 2 * (rows < len(inside) / 2) + (columns < inside.shape[1] / 2)
            spoiled[window][inside] = (4 * number + quarter)[inside]
        elif rng.random() > 1 / 3:
            spoiled[window][inside] = 4 * number
    for number, centre in enumerate(rng.random((40, 2)) * labels.shape, start=4 * len(areas) + 4):
        spot = disk(tuple(centre), 6, shape=labels.shape)
        if not labels[spot].any():
            spoiled[spot] = number
    return spoiled


def write_section(folder, labels, *, traced=None, name="Testite", noise_seed=0, settings=""):
    """The config of a run that takes `traced` (or else the true labels) as its outlines."""
    folder.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(noise_seed).integers(0, 30, labels.shape)
    tifffile.imwrite(folder / "bse.tif", (np.where(labels > 0, 170, 90) + noise).astype(np.uint8))
    tifffile.imwrite(folder / "traced.tif", labels if traced is None else traced)
    config = folder / "config.yaml"
    config.write_text(
        f"name: '{name}'\noutput: run\nimage:\n  pixel_size_um: {PIXEL_SIZE_UM}\n  channels: {{bse: bse.tif}}\n"
        f"segmentation:\n  outlines: traced.tif\n  outlines_kind: labels\n  mask: frame\n{settings}",
        encoding="utf-8",
    )
    return config


def run(config):
    assert many.run_all(many.check_all([config], None, None)) == 0
    return config.parent / "run"


def act(workspace, action, **details):
    return workspace.act(Request(action=action, revision=workspace.state()["revision"], **details))


def ring(geometry):
    return shapely.get_coordinates(geometry.exterior).tolist()


def sphere_weighted(diameters, weights):
    return 3 * np.pi / 8 * np.sum(weights * diameters**2) / np.sum(weights * diameters)
