"""The look that all figures share, and saving them."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import imagecodecs
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's palette for colour-blind readers. Series differ in dashes or markers too, for print in grey.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
GREY = "#6b7280"

AVERAGES = {
    "sphere_weighted": ("Sphere-weighted", BLUE, "-"),
    "mean_3d": ("3D mean", VERMILION, "--"),
    "mean_2d": ("2D mean", GREEN, ":"),
}

Box = tuple[float, float, float, float]
"""Left, right, bottom, top."""

WIDTH_IN = 7.0
"""Two columns of a journal page."""


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are made and saved inside this, whatever the user's own matplotlibrc says."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(
            {
                "font.size": 8.5,
                "axes.titlesize": 9,
                "axes.titlelocation": "left",
                "axes.titley": 1.0,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "legend.frameon": False,
                "legend.fontsize": 8,
                "text.parse_math": False,  # A $ in a meteorite's name is a dollar sign.
                "svg.fonttype": "none",  # Text stays editable.
                "svg.hashsalt": "chondrometry",
                "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
            }
        )
        # The SVG and the page keep such a name as text; only the PDF shows a box.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(
    count: int, *, height_in: float, width_in: float = WIDTH_IN, left_in: float = 0.65
) -> tuple[Figure, list[Axes]]:
    """Margins are fixed because an automatic layout draws every figure twice."""
    figure = Figure((width_in, height_in))
    figure.subplots_adjust(left_in / width_in, 0.5 / height_in, 1 - 0.2 / width_in, 1 - 0.28 / height_in, wspace=0.26)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def label_sizes(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis: 200, not 2 × 10²."""
    if high < 7 * low:
        axis.set_major_locator(MaxNLocator(5))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def render(figure: Figure) -> tuple[bytes, bytes]:
    """PDF and SVG. The same figure always gives the same bytes."""
    return _pdf(figure), _svg(figure)


def render_with_photograph(figure: Figure, rgb: np.ndarray, box_in: Box) -> tuple[bytes, bytes]:
    """``render`` for a figure whose one axes counts in inches, with a picture laid into it.

    The SVG, which the page shows, gets it as JPEG: matplotlib's PNG is five times the size and the time.
    """
    left, right, bottom, top = box_in
    address = data_address(jpeg(rgb), "jpeg")
    x, y, width, height = 72 * np.array([left, figure.get_figheight() - top, right - left, top - bottom])
    image = (
        f'<image x="{x}" y="{y}" width="{width}" height="{height}" preserveAspectRatio="none" xlink:href="{address}"/>'
    )
    svg = _svg(figure).replace(b"</svg>", f"{image}</svg>".encode())
    figure.axes[0].imshow(rgb, extent=box_in, interpolation="none")
    with matplotlib.rc_context({"pdf.compression": 1}):
        return _pdf(figure), svg


def jpeg(rgb: np.ndarray) -> bytes:
    """With colour at full resolution, or thin outlines would fade."""
    return bytes(imagecodecs.jpeg8_encode(rgb, level=88, subsampling="444"))


def data_address(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _pdf(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


def _svg(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return buffer.getvalue()
