import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pipeline.errors import UserError
from pipeline.images.files import open_image

COUNTS = np.random.default_rng(0).integers(0, 3000, (9, 12)).astype(np.uint16)


def lines(values=COUNTS, separator="\t", form="{}"):
    return [separator.join(form.format(value) for value in row) for row in values]


@pytest.fixture
def read(tmp_path):
    def reader(lines, encoding="utf-8"):
        (tmp_path / "map.txt").write_text("\n".join(lines) + "\n", encoding, newline="\r\n")
        return open_image(tmp_path / "map.txt").read()[0]

    return reader


@pytest.mark.parametrize("separator", ["\t", ",", ";", " ", ", ", "   "])
@pytest.mark.parametrize("form", ["{}", "{:6}", "{:.3f}", "{:.5e}", '"{}"'])
def test_separators_and_number_forms(read, separator, form):
    assert_array_equal(read(lines(COUNTS, separator, form)), COUNTS, strict=True)
    assert_array_equal(read([line + separator for line in lines(COUNTS, separator, form)]), COUNTS, strict=True)


@pytest.mark.parametrize(("separator", "form"), [(";", "{}"), ("\t", "{}"), (" ", "{}"), (",", '"{}"')])
def test_decimal_comma(read, separator, form):
    assert_array_equal(read([line.replace(".", ",") for line in lines(COUNTS / 4, separator, form)]), COUNTS / 4)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_titles_and_notes(read, encoding):
    header = ["Mg Kα map".encode(encoding, "replace").decode(encoding), "Step (µm)\t8" + "\t" * 10, "12 9", ""]
    assert_array_equal(read([*header, *lines(), "", "End of map 1"], encoding), COUNTS)


@pytest.mark.parametrize("corner", ["", "y/x", None])
@pytest.mark.parametrize("form", ["{}", "X{}"])
def test_numbered_rows_and_columns(read, corner, form):
    header = ",".join([corner] * (corner is not None) + [form.format(column) for column in range(12)])
    rows = [f"{form.format(row + 1)},{line}" for row, line in enumerate(lines(COUNTS, ","))]
    assert_array_equal(read([header, *rows]), COUNTS)


@pytest.mark.parametrize("separator", "\t;")
def test_spaces_between_thousands(read, separator):
    assert_array_equal(
        read([row.replace(",", "\u202f") for row in lines(COUNTS + 999, separator, "{:,}")]), COUNTS + 999
    )


def test_gradient_is_not_taken_for_numbering(read):
    gradient = np.arange(60).reshape(6, 10)
    assert_array_equal(read(lines(gradient)), gradient)


@pytest.mark.parametrize("missing", ["", "NaN", "NA", "#N/A"])
def test_missing_values(read, missing):
    values = COUNTS.astype(float)
    values[0, :5] = values[3, -4:] = values[5] = values[6, 0] = np.nan
    # A margin without data must stay, or the map would no longer lie on the other channels.
    values = np.pad(values, 1, constant_values=np.nan)
    for separator in ",\t":
        assert_array_equal(read([line.replace("nan", missing) for line in lines(values, separator)]), values)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: [*rows[:-1], rows[-1][:9]], "line 9 has"),
        (lambda rows: [*rows[:4], rows[4] + "\t7", *rows[5:]], "line 5 has 13"),
        (lambda rows: [*rows[:4], "1O" + rows[4], *rows[5:]], "line 5, '1O"),
        (lambda rows: [rows[0] + "x", *rows[1:]], "line 1, "),
        (lambda rows: [*rows, "Ca map", *rows], "line 10, "),
        (lambda rows: [*rows, "", *rows], "2 maps"),
        (lambda rows: lines(form="{:,}"), "thousands"),
        (lambda rows: [f"{x}\t{y}\t{x * y % 7}" for x in range(20) for y in range(20)], "not a matrix"),
    ],
)
def test_what_is_not_one_clean_map_is_refused(read, spoil, message):
    with pytest.raises(UserError, match=message):
        read(spoil(lines()))
