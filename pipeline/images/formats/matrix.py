"""Maps that a microprobe or ImageJ exported as text: a line for each row of pixels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from pipeline.errors import UserError
from pipeline.images.image_file import ImageFile
from pipeline.images.limits import MAX_MATRIX_BYTES, check_shape
from pipeline.images.raster import RowRaster, read_bytes, version_of
from pipeline.text import plain_spaces, quoted, read_text

_MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "#div/0!", "#num!", "#value!"))
_MAX_LINES_OF_TEXT = 500
_MIN_COLUMNS = 4
_LONG_LIST_RATIO = 50
_FIRST_BYTES = 4096
READABLE = "TIFF, OME-TIFF, PNG, JPEG, BMP, WebP, GIF, zarr or a text matrix"


def open_matrix(path: Path) -> ImageFile:
    start = read_bytes(path, 0, _FIRST_BYTES)
    # Latin-1 takes any bytes, so only the control characters of a binary file remain to be seen.
    if re.search(rb"[\x01-\x08\x0e-\x19]|\0\0\0\0", start) and not start.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise UserError(f"{path} is damaged, or is not an image of a kind that can be read. Export it as {READABLE}.")
    values, warnings = _parsed(path, version_of(path))
    return ImageFile(path, "text matrix", _Matrix(path, values), warnings=warnings)


class _Matrix(RowRaster):
    def __init__(self, path: Path, values: np.ndarray) -> None:
        height, width = values.shape
        check_shape(path, height, width, 1)
        self._describe(path, (height, width, 1), values.dtype, height)

    def _strips(self, top: int) -> Iterator[np.ndarray]:
        yield _parsed(self.path, version_of(self.path))[0][:, :, None]


@dataclass(frozen=True)
class _Dialect:
    separator: str | None
    decimal_comma: bool

    def cells(self, line: str) -> list[str]:
        if self.separator == "," and self.decimal_comma:
            line = re.sub(r'"([^",]*),([^",]*)"', r"\1.\2", line)
        elif self.decimal_comma:
            line = line.replace(",", ".")
        return line.replace('"', "").replace("'", "").replace("−", "-").split(self.separator)

    def numbers(self, line: str) -> tuple[np.ndarray, list[int]]:
        """A line's values, NaN for the missing ones, and the places of the cells that hold words."""
        cells = self.cells(line)
        try:
            return np.array(cells, np.float64), []
        except ValueError:
            values, words = np.full(len(cells), np.nan), []
        for place, cell in enumerate(cells):
            try:
                values[place] = float(cell)
            except ValueError:
                words += [] if cell.strip().lower() in _MISSING else [place]
        return values, words


@lru_cache(maxsize=1)
def _parsed(path: Path, _version: tuple[int, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
    lines = plain_spaces(read_text(path, max_bytes=MAX_MATRIX_BYTES)).split("\n")
    dialect = _dialect(path, lines)
    rows, numbers, has_row_names = _rows(path, lines, dialect)
    del lines
    warnings = []
    if len(rows) > 2 and _is_column_index(rows[0], rows[1]):
        warnings.append(f"{path.name}: line {numbers[0]} numbers the columns, and is not read as pixels.")
        del rows[0], numbers[0]
    values = _rectangle(path, rows, numbers)
    if has_row_names:
        values = values[:, 1:]
    elif values.shape[1] > 2 and _counts_up(values[:, 0]) and not _counts_up(values[:, 1]):
        warnings.append(f"{path.name}: the first column numbers the rows, and is not read as pixels.")
        values = values[:, 1:]
    height, width = values.shape
    if height < 2 or width < _MIN_COLUMNS or (width < 32 and height > _LONG_LIST_RATIO * width):
        raise UserError(
            f"{path} is a list of {height:,} lines of {width} values, not an image. Export the map as a matrix, with "
            "a line for each row of pixels, or as a TIFF."
        )
    return _compact(np.ascontiguousarray(values)), tuple(warnings)


def _dialect(path: Path, lines: list[str]) -> _Dialect:
    candidates = [line for line in lines[:: max(len(lines) // 64, 1)] if re.search(r"\d", line)]
    # Titles are short, and words are rare in the rows of a map.
    sample = sorted(candidates, key=lambda line: -len(re.findall(r"\d+", line[:20_000])))[:16]
    sample = [line[:20_000].strip() for line in sample[: max(len(candidates) // 2, 1)]]
    text = "\n".join(sample)
    separator = next((mark for mark in ";\t|" if sample and all(mark in line for line in sample)), None)
    bare = re.sub(r'"[^"]*"', "0", text)
    if separator is None and "," in bare and not re.search(r"\d +[-+\d]", bare):
        separator = ","
    has_commas = bool(re.search(r'"[-+]?[\d.]+,\d+(?:[eE][-+]?\d+)?"' if separator == "," else r"\d,\d", text))
    if has_commas or separator == ";":
        _refuse_grouped_digits(path, text, separator, "," if has_commas else ".")
    return _Dialect(separator, has_commas)


def _refuse_grouped_digits(path: Path, text: str, separator: str | None, mark: str) -> None:
    cells = re.findall(r'"[^"]*"|[^,\n]+' if separator == "," else r"[-+\d.,]*\d", text)
    cells = [cell.strip('" ') for cell in cells]
    marked = [cell for cell in cells if mark in cell]
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+")
    # Where every value has the mark, the two readings differ by a constant factor, which does no harm.
    if marked and len(marked) < len(cells) and all(grouped.fullmatch(cell) for cell in marked):
        raise UserError(
            f"{path}: in {quoted(marked[0])}, the '{mark}' may mark thousands or decimals. Export the map again "
            "without thousands separators, or with a fixed number of decimals."
        )


def _rows(path: Path, lines: list[str], dialect: _Dialect) -> tuple[list[np.ndarray], list[int], bool]:
    """The lines of numbers, with their line numbers. Words may stand above and below them, and at their left."""
    rows: list[np.ndarray] = []
    numbers: list[int] = []
    named = text_lines = 0
    interruption = None
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t;,|"'):
            continue
        values, words = dialect.numbers(line.rstrip(" "))
        is_comment = line.lstrip().startswith(("# ", "//")) or re.match(r"\s*#[^ND]", line)
        if not is_comment and words in ([], [0]) and len(values) >= _MIN_COLUMNS and not _is_title(values, words):
            if interruption and len(rows) > 2:
                raise UserError(f"{path}: {interruption}. Mend that line, or export the map again.")
            if interruption:
                if len(rows[-1]) == len(values):
                    raise UserError(f"{path}: {interruption}. Mend that line, or export the map again.")
                rows, numbers, named = [], [], 0
            interruption = None
            rows.append(_compact(values))
            numbers.append(number)
            named += bool(words)
            continue
        cells = dialect.cells(line)
        fault = f"{quoted(cells[words[-1]].strip())} is not a number" if words else f"it has only {len(cells)} values"
        is_faulty_row = not is_comment and np.isfinite(values).sum() > max(len(cells) / 2, _MIN_COLUMNS - 1)
        if (is_faulty_row and len(cells) >= 8 and (rows or len(words) <= 2)) or (rows and not words and not is_comment):
            raise UserError(f"{path}: in line {number}, {fault}. Mend that line, or export the map again.")
        if rows and not is_comment:
            interruption = interruption or f"in line {number}, {fault}"
        text_lines += 1
        if text_lines > _MAX_LINES_OF_TEXT:
            break
    if not rows or text_lines > _MAX_LINES_OF_TEXT:
        raise UserError(f"{path} is text, but not a matrix of numbers. An image is needed here: {READABLE}.")
    if 0 < named < len(rows):
        first = [(number, dialect.cells(lines[number - 1])[0]) for number in numbers]
        odd = [(number, cell) for number, cell in first if dialect.numbers(cell)[1]]
        if odd[0][0] == numbers[0] and named == 1 and _counts_up(rows[0][1:]):
            return rows, numbers, False
        if named < len(rows) - 1:
            raise UserError(f"{path}: in line {odd[0][0]}, {quoted(odd[0][1])} is not a number. Mend that line.")
    return rows, numbers, named > 0


def _is_title(values: np.ndarray, words: list[int]) -> bool:
    """A spreadsheet pads a title such as ``Step;8`` with separators, to the width of the map."""
    return bool(words) and np.isfinite(values).sum() < min(len(values) / 2, _MIN_COLUMNS)


def _counts_up(values: np.ndarray) -> bool:
    """Whether these are indices or stage positions: evenly spaced, which no row of a measured map is."""
    values = values.astype(np.float64)
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < max(len(values) - 3, 3):
        return False
    step = np.median(steps)
    return bool(step != 0 and np.abs(steps / step - 1).max() < 0.02)


def _is_column_index(first: np.ndarray, second: np.ndarray) -> bool:
    return _counts_up(first[1:]) and not _counts_up(second[1:])


def _rectangle(path: Path, rows: list[np.ndarray], numbers: list[int]) -> np.ndarray:
    # A separator at the end of a line, or at the start of all, adds no pixel.
    filled = [np.flatnonzero(~np.isnan(row)) for row in rows if row.dtype.kind == "f"]
    ends = [len(row) for row in rows if row.dtype.kind != "f"] + [
        int(places[-1]) + 1 for places in filled if len(places)
    ]
    usual = int(np.median([len(row) for row in rows]).round())
    width = min(max(ends, default=0), usual)
    for row, number in zip(rows, numbers, strict=True):
        if len(row) < width or not np.isnan(row[width:]).all():
            raise UserError(
                f"{path}: line {number} has {len(row):,} values, but most lines have {width:,}. "
                "The file is cut short or damaged: export the map again."
            )
    return np.stack([row[:width] for row in rows], dtype=np.result_type(*{row.dtype for row in rows}))


def _compact(values: np.ndarray) -> np.ndarray:
    """Whole numbers in the smallest type that holds them, as a TIFF of the same map would have them."""
    if values.size and np.isfinite(values).all() and np.abs(values).max() < 2**53 and (values == np.rint(values)).all():
        low, high = int(values.min()), int(values.max())
        return values.astype(np.min_scalar_type(high if low >= 0 else min(low, -high - 1)), copy=False)
    return values
