import pickle

import numpy as np
import pytest

from pipeline.images.mosaic import open_mosaic
from pipeline.images.settings import ImageSettings


@pytest.fixture
def grey():
    """Smooth with noise, and of a size that no tile, strip or byte divides."""
    rows, columns = np.mgrid[:157, :203]
    noise = np.random.default_rng(0).integers(0, 30, rows.shape)
    return (110 + 55 * np.sin(rows / 9) + 55 * np.cos(columns / 13 + rows / 31) + noise).astype(np.uint8)


@pytest.fixture
def colour(grey):
    """(row, column, channel)."""
    return np.dstack([grey, grey[::-1], 255 - grey[:, ::-1]])


@pytest.fixture
def mosaic():
    def opened(path=None, **settings):
        if "scale_bar" not in settings:
            settings.setdefault("pixel_size_um", 2)
        return open_mosaic(ImageSettings(path=path, **settings))

    return opened


@pytest.fixture
def ingested():
    """The mosaic as workers put it together, checking that they write each pixel once."""

    def ingest(source, block_px=64):
        source = pickle.loads(pickle.dumps(source))
        pixels = np.zeros((len(source.roles), source.height, source.width), source.dtype)
        writes = np.zeros(pixels.shape, np.uint8)
        for piece in source.pieces(block_px):
            for block in source.blocks(piece):
                assert block.rows.start % block_px == block.columns.start % block_px == 0
                assert block.pixels.dtype == source.dtype
                pixels[block.channels, block.rows, block.columns] = block.pixels
                writes[block.channels, block.rows, block.columns] += 1
        assert (writes == 1).all()
        np.testing.assert_array_equal(source.read(slice(3, 70), slice(5, 81)), pixels[:, 3:70, 5:81])
        return pixels

    return ingest
