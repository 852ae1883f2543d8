"""One image, as every format's reader describes it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pipeline.images.raster import Raster
from pipeline.images.scale.header import Header, Scale


@dataclass(frozen=True, eq=False)
class ImageFile:
    path: Path
    format: str
    pixels: Raster
    """With the data bar still on, and alpha as the last channel."""
    channel_names: tuple[str, ...] = ()
    """Empty, or one for each channel but alpha; a channel without a name has ""."""
    is_colour: bool = False
    """The first three channels are red, green and blue."""
    has_alpha: bool = False
    scale: Scale | None = None
    data_bar_px: int = 0
    """Rows that the instrument appended below the image."""
    may_have_overlaid_bar: bool = False
    is_tile_set: bool = False
    is_zarr: bool = False
    files: tuple[Path, ...] = ()
    """All that the pixels and the scale are read from."""
    warnings: tuple[str, ...] = ()
    scale_notes: tuple[str, ...] = ()
    """Why something that looks like a scale was not taken for one."""

    # How the stored values are meant. open_image applies these, unless it is asked for the raw values.
    headers: tuple[Header, ...] = ()
    orientation: int = 1
    bits: int | None = None
    white_is_zero: bool = False
    is_cmyk: bool = False
    palette: np.ndarray | None = field(default=None, repr=False)
    """(index, red green blue) uint8."""
    palette_alpha: np.ndarray | None = field(default=None, repr=False)
    ramp_values: Raster | None = None
    """The measured values behind a false-colour ramp such as ImageJ's Fire."""

    @property
    def height(self) -> int:
        return self.pixels.height

    @property
    def width(self) -> int:
        return self.pixels.width

    @property
    def channels(self) -> int:
        return self.pixels.channels

    @property
    def dtype(self) -> np.dtype:
        return self.pixels.dtype

    def read(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        """(channel, row, column)."""
        return self.pixels.read(rows, columns)
