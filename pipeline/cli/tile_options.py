"""The options by which ``inspect`` and ``init`` learn how a folder's tiles lie."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import UserError

if TYPE_CHECKING:
    from pipeline.images.settings import TileGrid

Columns = Annotated[int | None, typer.Option(help="For a folder of tiles: how many lie side by side.")]
Order = Annotated[
    str | None, typer.Option(help="How the tiles are numbered: rows (the default), snake-rows, columns, snake-columns.")
]
OverlapPercent = Annotated[float | None, typer.Option(help="How much of a tile its neighbour shares.")]
OverlapPx = Annotated[float | None, typer.Option(help="The same in pixels.")]


def tile_grid(
    columns: int | None, order: str | None, overlap_percent: float | None, overlap_px: float | None
) -> "TileGrid | None":
    from pipeline.images.settings import TileGrid

    options = {"columns": columns, "order": order, "overlap_percent": overlap_percent, "overlap_px": overlap_px}
    given = {key: value for key, value in options.items() if value is not None}
    with settings_as_options():
        return TileGrid.model_validate(given) if given else None


@contextmanager
def settings_as_options() -> Iterator[None]:
    """Words a fault in the image settings in terms of the options that gave them."""
    from pydantic import ValidationError

    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        for key in ("overlap_percent", "overlap_px", "pixel_size_um", "scale_bar"):
            message = message.replace(key, "--" + key.replace("_", "-"))
        option = f"--{str(first['loc'][0]).replace('_', '-')}: " if first["loc"] else ""
        raise UserError(f"{option}{message}.") from None
