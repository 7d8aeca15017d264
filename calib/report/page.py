"""One self-contained HTML page, with its figures as files beside it."""

import base64
import io
import logging
import warnings
from typing import Any

from calib._version import __version__
from calib.report.content import Content, Grid, Plot, Text
from calib.report.notices import grouped

_STYLE = {
    "font.size": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.parse_math": False,  # a user's "$" is money
    "svg.hashsalt": "calib",
}


def _render(plot: Plot, formats: tuple[str, ...]) -> dict[str, bytes]:
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    images = {}
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        figure = Figure(figsize=(8, plot.height), layout="constrained")
        plot.draw(figure)
        for kind in formats:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=150, metadata={"Date": None} if kind == "svg" else None)
            images[kind] = buffer.getvalue()
            figure.set_layout_engine("none")
    return images


def _template(name: str) -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("calib.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.tests.update(
        text=lambda b: isinstance(b, Text),
        grid=lambda b: isinstance(b, Grid),
        plot=lambda b: isinstance(b, Plot),
    )
    environment.filters["grouped"] = grouped
    return environment.get_template(name)


def page_files(content: Content) -> dict[str, bytes | str]:
    """By name within the report's folder."""
    files: dict[str, bytes | str] = dict(content.files())
    images = {}
    for plot in (block for block in content.blocks if isinstance(block, Plot)):
        rendered = _render(plot, ("png", "svg"))
        images[plot.name] = base64.b64encode(rendered["png"]).decode()
        files |= {f"{plot.name}.{kind}": image for kind, image in rendered.items()}
    return files | {"report.html": _template("page.html").render(content=content, images=images, version=__version__)}


def notebook_html(content: Content) -> str:
    """The tables that the terminal shows, and the first figure."""
    first = next((block for block in content.blocks if isinstance(block, Plot)), None)
    images = {}
    if first:
        images[first.name] = base64.b64encode(_render(first, ("png",))["png"]).decode()
    return str(_template("body.html").render(content=content, images=images, brief=True))
