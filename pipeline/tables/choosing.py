"""Which columns hold the sizes, and in what arrangement."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pipeline.tables.layout import Column, Table, shown
from pipeline.tables.numbers import as_range, is_number, parse_numbers
from pipeline.tables.request import Request

NO_COLUMN = "none"
_RUN_COLUMNS = {"diameter_um", "touches_edge", "included", "weight"}


@dataclass(frozen=True)
class Choice:
    sizes: list[Column]
    """One column; or an object's two axes; or, with ``counts``, a bin's two edges."""
    counts: Column | None = None
    weights: Column | None = None
    included: Column | None = None
    ids: Column | None = None


def choose_columns(table: Table, request: Request) -> Choice:
    by_name = {column.name: column for column in table.columns}
    is_run_table = by_name.keys() >= _RUN_COLUMNS
    numeric = [column for column in table.columns if column.has_values]
    counts = None
    if request.counts not in (None, NO_COLUMN):
        counts = table.column(str(request.counts), "--counts")
    weights = by_name["weight"] if is_run_table else None
    if request.weights is not None:
        weights = None if request.weights == NO_COLUMN else table.column(request.weights, "--weights")
    numeric = [column for column in numeric if column not in (counts, weights)]
    may_be_binned = request.counts != NO_COLUMN and not request.axes and not request.point_count

    if request.axes:
        sizes = [table.column(name, "--axes") for name in request.axes]
    elif request.column:
        sizes = [table.column(request.column, "--column")]
        edges = (_edge_pair(numeric) or list(filter(holds_ranges, numeric))[:1]) if may_be_binned else []
        if edges and sizes[0] not in edges and counts is None and not sizes[0].meaning.is_size:
            # Beside bins, a meteorite's column holds its counts.
            sizes, counts = edges, sizes[0]
        elif sizes[0] in edges:
            sizes = edges
    elif is_run_table:
        sizes = [by_name[{"radius": "radius_um", "area": "area_um2"}.get(str(request.quantity), "diameter_um")]]
    else:
        sizes = (_edge_pair(numeric) if may_be_binned else []) or _evident_sizes(table, numeric, request)
    if may_be_binned and counts is None:
        others = [column for column in numeric if column not in sizes]
        counts = _evident_counts(table, sizes, others, are_edges=sizes == _edge_pair(numeric))
    named_ids = [column for column in table.columns if column.meaning.is_id and column not in (*sizes, counts)]
    return Choice(sizes, counts, weights, by_name["included"] if is_run_table else None, next(iter(named_ids), None))


def holds_ranges(column: Column) -> bool:
    return sum(as_range(cell) is not None for cell in column.sample) > len(column.sample) / 2


def _rough_values(column: Column) -> list[float]:
    cells = [cell for cell in column.sample if is_number(cell)]
    decimal = "," if any("," in shown(cell)[-3:] for cell in cells) else "."
    return parse_numbers(cells, decimal=decimal, marks_nearby=set(), separator="")


def _is_row_number(column: Column) -> bool:
    values = sorted(_rough_values(column))
    return len(values) > 1 and values[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(values))


def _edge_pair(columns: list[Column]) -> list[Column]:
    """Neighbours in which each row starts where the one above ended, or that are named as a bin's ends."""
    has_counts = any(column.meaning.may_be_count and not _is_row_number(column) for column in columns)
    for pair in pairwise(columns[:50]):
        for lower, upper in (pair, pair[::-1]):
            low, high = _rough_values(lower), _rough_values(upper)
            rising = bool(low and high) and low[0] < high[0]
            chained = len(low) > 2 and (low[1:] == high[: len(low) - 1] or high[1:] == low[:-1])
            roles = lower.meaning.role, upper.meaning.role
            named = roles == ("lower", "upper") or _are_limits(lower, upper)
            if (rising and chained and len(columns) > 2) or (named and has_counts):
                return [lower, upper]
    return []


def _are_limits(lower: Column, upper: Column) -> bool:
    named = bool(lower.meaning.words & {"min", "minimum"} and upper.meaning.words & {"max", "maximum"})
    return named and _is_ordered(lower) and _is_ordered(upper)


def _is_ordered(column: Column) -> bool:
    steps = [b - a for a, b in pairwise(_rough_values(column))]
    return bool(steps) and (min(steps) > 0 or max(steps) < 0)


def _evident_sizes(table: Table, numeric: list[Column], request: Request) -> list[Column]:
    unnumbered = [column for column in numeric if column.meaning.is_size or not _is_row_number(column)]
    possible = [c for c in unnumbered or numeric if not (c.meaning.is_id or c.meaning.may_be_count)]
    plain = [column for column in possible if column.meaning.role not in ("other", "major", "minor")]
    named = [column for column in plain if column.meaning.is_size or holds_ranges(column)]
    if request.quantity and len(possible) > 1:
        named = [column for column in named if column.meaning.quantity in (request.quantity, None)]
    axes = [[column for column in possible if column.meaning.role == role] for role in ("major", "minor")]
    # ImageJ also gives an area for lines that were drawn across the chondrules: that of the line.
    if not request.quantity and any("length" in column.meaning.words for column in axes[0]) and not axes[1]:
        named += axes[0]
    if len(named) == 1 and (named[0].meaning.quantity or len(plain) == 1 or request.unit is None):
        return named
    if not named and [len(found) for found in axes] == [1, 1]:
        return [axes[0][0], axes[1][0]]
    if (
        len(numeric) == 1
        and numeric[0].meaning.role != "other"
        and not (numeric[0].meaning.is_id and _is_row_number(numeric[0]))
    ):
        return numeric
    if len(possible) == 1 and possible[0].meaning.role != "other":
        return possible
    raise table.choice_needed("it is not clear which column holds the sizes", "--column")


def _evident_counts(table: Table, sizes: list[Column], others: list[Column], are_edges: bool) -> Column | None:
    surely_bins = holds_ranges(sizes[0]) or are_edges
    named = [column for column in others if column.meaning.may_be_count]
    if surely_bins:
        candidates = named or [column for column in others if column.meaning.role != "other"]
        if len(candidates) != 1:
            raise table.choice_needed("the sizes are bins, but it is not clear which column counts them", "--counts")
        return candidates[0]
    # In a list of objects, a column "n" or "number" numbers them.
    named = [c for c in named if not _numbers_the_objects(c, sizes[0])]
    if len(named) > 1:
        raise table.choice_needed("several columns may hold counts", f"--counts (or '--counts {NO_COLUMN}')", named)
    if not named and (suspects := [column for column in others if _may_be_histogram(sizes[0], column)]):
        option = f"--counts (or '--counts {NO_COLUMN}')"
        raise table.choice_needed(
            "the sizes rise in even steps, as bins do, but no column is named as their counts", option, suspects
        )
    return next(iter(named), None)


def _may_be_histogram(sizes: Column, other: Column) -> bool:
    is_share = "%" in other.name or bool(other.meaning.words & {"percent", "fraction"})
    is_unexplained = not (other.meaning.role or other.meaning.is_size or other.meaning.is_id or _is_row_number(other))
    values = np.array(_rough_values(sizes))
    if len(values) < (3 if is_share else 5) or values.min() <= 0 or not (is_share or is_unexplained):
        return False
    return any(np.ptp(steps) < 0.02 * abs(steps.mean()) for steps in (np.diff(values), np.diff(np.log(values))))


def _numbers_the_objects(column: Column, sizes: Column) -> bool:
    if column.meaning.role == "count":
        return _is_row_number(column) and (not _is_ordered(sizes) or len(column.sample) > 10)
    is_distinct = len(set(column.sample)) == len(column.sample)
    return _is_row_number(column) or not _is_ordered(sizes) or (is_distinct and len(column.sample) > 30)
