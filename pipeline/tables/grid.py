"""A table as numbered rows of cells, before anything is known of their meaning."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pipeline.errors import UserError
from pipeline.tables.numbers import Cell

MAX_ROWS = 2_000_000
MAX_COLUMNS = 16_384
SAMPLE_ROWS = 300

Row = tuple[int, list[Cell]]


@dataclass(frozen=True)
class Grid:
    source: str
    rows: Callable[[], Iterator[Row]]
    """Each call starts again, so that a long table need not be held. Empty rows are skipped."""
    separator: str = ""
    sheet: str | None = None
    last_line_is_open: bool = False

    @property
    def row_word(self) -> str:
        return "line" if self.sheet is None else "row"

    def error(self, cause: str, line: int | None = None) -> UserError:
        return UserError(f"{self.source}{f', {self.row_word} {line}' if line else ''}: {cause}")


def too_many(source: str, limit: int, what: str) -> UserError:
    return UserError(f"{source}: has more than the limit of {limit:,} {what}. Save only the sizes, or a random part.")
