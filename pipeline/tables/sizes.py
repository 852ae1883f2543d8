"""A table to diameters in micrometres, or to a histogram of them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.tables import bins
from pipeline.tables.body import Account, Body, read_body
from pipeline.tables.choosing import Choice, choose_columns
from pipeline.tables.grid import MAX_ROWS, too_many
from pipeline.tables.headers import understand
from pipeline.tables.layout import Column, Table, shown
from pipeline.tables.numbers import decimal_marks, is_missing, is_value
from pipeline.tables.opening import open_table
from pipeline.tables.request import Request
from pipeline.tables.units import Conversion, settle_conversion

_MISSES = {"no", "none", "-", "–", "matrix", "miss", "no chondrule", "0", "0.0", "0,0"}
_YES, _NO = {"true", "1", "1.0", "wahr", "vrai"}, {"false", "0", "0.0", "falsch", "faux"}
_USUAL_MEDIAN_UM = (5, 20_000)


@dataclass(frozen=True)
class Sizes:
    diameters_um: np.ndarray
    """The bins' edges where there are ``counts``."""
    measured: str
    column: str
    account: Account
    counts: np.ndarray | None = None
    weights: np.ndarray | None = None
    ids: list[str] | None = None
    n_points: int | None = None
    """Of a point count whose list also has the points that hit no chondrule."""
    is_from_run: bool = False


def read_sizes(path: Path, request: Request) -> Sizes:
    table, account = open_table(path, request), Account()
    choice = choose_columns(table, request)
    extras = (choice.counts, choice.weights, choice.included, choice.ids)
    body = read_body(table, [*choice.sizes, *filter(None, extras)], request.decimal, account)
    if choice.included:
        _keep_included(body, choice.included, account)
    misses = _drop_misses(body, choice.sizes[0]) if request.point_count else 0
    rows = len(body.lines)
    body.drop_gaps(choice.sizes + ([choice.counts] if choice.counts else []), account)
    if not body.lines and not choice.included and not misses:
        raise table.grid.error(f"{choice.sizes[0].label} holds no sizes. Choose another with --column.")
    conversions = [_conversion(body, column, choice, request, account) for column in choice.sizes]
    labels = " and ".join(column.label for column in choice.sizes)
    account.notes.insert(0, f"Read {len(body.lines):,} rows of {labels} as {conversions[0]}.")
    _remark_on_layout(table, choice, request, account)
    name = choice.sizes[0].name
    sizes = Sizes(
        np.empty(0), _measured(choice.sizes[0], request, account), name, account, is_from_run=bool(choice.included)
    )
    if choice.counts:
        sizes = _counted(sizes, body, choice, conversions, request)
    else:
        if request.bins:
            raise table.choice_needed("--bins needs a column of counts", "--counts")
        n_points = rows + misses if misses and rows == len(body.lines) else None
        sizes = replace(_listed(sizes, body, choice, conversions, request), n_points=n_points)
    if sizes.diameters_um.size:
        median = np.median(sizes.diameters_um)
        if not _USUAL_MEDIAN_UM[0] <= median <= _USUAL_MEDIAN_UM[1]:
            account.warn(
                "unlikely_sizes", f"A median diameter of {median:.3g} µm is unlike chondrules. Check the unit."
            )
    return sizes


def _keep_included(body: Body, column: Column, account: Account) -> None:
    flags = [shown(cell).lower() for cell in body.cells[column.index]]
    body.require(np.array([flag in _YES | _NO for flag in flags], bool), column, "is neither true nor false.")
    body.keep([flag in _YES for flag in flags])
    account.notes.append(
        f"This is a run's table: {len(flags) - len(body.lines)} object(s) not 'included' are left out."
    )


def _drop_misses(body: Body, column: Column) -> int:
    hits = [shown(cell).lower() not in _MISSES for cell in body.cells[column.index]]
    body.keep(hits)
    return hits.count(False)


def _conversion(body: Body, column: Column, choice: Choice, request: Request, account: Account) -> Conversion:
    stated = column.meaning
    partner = choice.sizes[-1 if column is choice.sizes[0] else 0].meaning
    if choice.counts:
        stated = replace(stated, unit=stated.unit or partner.unit, quantity=stated.quantity or partner.quantity)
    elif len(choice.sizes) == 2:
        stated = replace(stated, quantity=stated.quantity or "diameter")
    if body.lines and (written := body.unit_in_cells(column)):
        in_cells = understand(written)
        if stated.unit not in (None, in_cells.unit):
            raise body.refuse(0, column, "is not in the unit of the header. Make the two agree.")
        stated = replace(stated, unit=in_cells.unit, quantity=in_cells.quantity or stated.quantity)
    told = Account()
    conversion = settle_conversion(stated, f"{body.table.grid.source}: {column.label}", request, told)
    account.notes += [note for note in told.notes if note not in account.notes]
    account.warnings += [warning for warning in told.warnings if warning not in account.warnings]
    return conversion


def _measured(column: Column, request: Request, account: Account) -> str:
    stated = column.meaning.measured
    if request.measured and stated not in (None, request.measured):
        message = f"The header says {str(stated).upper()}, but --measured says {request.measured}, which was used."
        account.warn("header_overridden", message)
    if not request.measured and stated == "3d":
        account.notes.append("The header says 3D, so the sizes were taken as those of whole chondrules.")
    return request.measured or stated or "2d"


def _remark_on_layout(table: Table, choice: Choice, request: Request, account: Account) -> None:
    first = choice.sizes[0]
    if table.above:
        account.notes.append(f"{len(table.above)} row(s) above the table were taken as its title.")
    with_values = [line for line, cells in table.above if is_value(cells[min(first.index, len(cells) - 1)])]
    account.left_out(table, with_values, "standing above the header")
    if not table.header_width and "," in decimal_marks(first.sample):
        account.notes.append("Commas were read as decimal commas.")
    if len(choice.sizes) == 2 and not choice.counts:
        account.notes.append("Each diameter is the geometric mean of the two axes, as for an ellipse of equal area.")
    elif not choice.counts and first.meaning.role in ("major", "minor", "other"):
        account.warn("not_equal_area", f"By its name, {first.label} is not an equal-area size, which the method needs.")
    if choice.weights:
        account.notes.append(f"Weights come from {choice.weights.label}.")
    for column in table.columns:
        if column.meaning.words == {"weight"} and not choice.weights and request.weights is None:
            account.notes.append(f"{column.label} was not used. To weight the sizes by it, give --weights.")
        if column.meaning.words == {"meteorite"} and len(set(column.sample)) > 1:
            account.warn("several_meteorites", f"{column.label} names several meteorites, and all were pooled.")
        if column.meaning.words & {"point", "points"} and not request.point_count and not choice.counts:
            message = (
                f"{column.label} suggests a point count. If it is one, these figures are wrong: add --point-count."
            )
            account.warn("perhaps_point_count", message)


def _diameters(body: Body, column: Column, conversion: Conversion, account: Account | None) -> np.ndarray:
    values = body.numbers(column, largest=conversion.largest_value)
    body.require(values > 0, column, "is not a size: it must be more than zero. Correct it, or empty the cell.")
    body.require((values > 1e-30) & (values < 1e30), column, "is beyond any size. Correct it, or empty the cell.")
    if account:
        body.check_for_unlabelled_summary(column, values, account)
    return conversion.diameters_um(values)


def _listed(sizes: Sizes, body: Body, choice: Choice, conversions: list[Conversion], request: Request) -> Sizes:
    lengths = [_diameters(body, *pair, sizes.account) for pair in zip(choice.sizes, conversions, strict=True)]
    if len(lengths) == 2 and any(conversion.quantity == "area" for conversion in conversions):
        raise body.table.grid.error("an axis is a length, not an area. Choose the column of areas with --column.")
    weights = None
    if choice.weights:
        weights = body.numbers(choice.weights)
        body.require(weights >= 0, choice.weights, "is not a weight: it cannot be negative.")
    ids = [f"{body.table.grid.row_word} {line}" for line in body.lines]
    if choice.ids:
        cells = body.cells[choice.ids.index]
        names = [shown(cell) for cell in cells if cell != "" and not is_missing(cell)]
        # In a point count a repeated name is one chondrule that was hit again.
        ids = names if len(names if request.point_count else set(names)) == len(ids) else ids
    diameters = lengths[0] if len(lengths) == 1 else np.sqrt(lengths[0] * lengths[1])
    return replace(sizes, diameters_um=diameters, weights=weights, ids=ids)


def _counted(sizes: Sizes, body: Body, choice: Choice, conversions: list[Conversion], request: Request) -> Sizes:
    assert choice.counts
    grid = body.table.grid
    if choice.weights or request.point_count:
        raise grid.error("counts cannot be combined with --weights or --point-count. Give one size a row.")
    if conversions[0] != conversions[-1]:
        raise grid.error("the bins' two edges are in different units. Write them alike.")
    counts = bins.read_counts(body, choice.counts, sizes.account)
    sizes.account.notes.append(f"{choice.counts.label} counts the chondrules of each row.")
    if request.bins == bins.EXACT and len(choice.sizes) == 1:
        if counts.sum() > MAX_ROWS:
            raise too_many(grid.source, MAX_ROWS, "chondrules")
        diameters = _diameters(body, choice.sizes[0], conversions[0], None)
        ids = [f"{grid.row_word} {line}" for line in np.repeat(body.lines, counts)]
        return replace(sizes, diameters_um=np.repeat(diameters, counts), ids=ids)
    edges, counts = bins.read_bins(body, choice.sizes, counts, request.bins)
    return replace(sizes, diameters_um=conversions[0].diameters_um(edges), counts=counts)
