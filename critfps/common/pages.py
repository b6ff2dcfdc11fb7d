"""What the reports share: one style, and figures as SVG in a page that has no script and no outside file."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

WARNING_COLOUR = "#b3261e"  # the red of warnings
_PLOT_STYLE: Any = {
    "svg.fonttype": "none",  # text stays text, in whichever script
    "svg.hashsalt": "critfps",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def svg_of(plot: Callable[[], Figure]) -> str:
    """Call `plot` in the reports' style, and return SVG text with no date or random ID in it."""
    with mpl.rc_context(_PLOT_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, with its own fonts
        plot().savefig(text := io.StringIO(), format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


@cache
def _environment(package: str) -> jinja2.Environment:
    """It is cached, so that a template is compiled only once."""
    return jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(each, "") for each in (package, "critfps.common")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render_page(
    package: str, svgs: Mapping[str, str], filters: Mapping[str, Any], page: str = "report", /, **values: object
) -> str:
    """Fill the package's template for the page, which includes head.html.j2 and finds the SVG files under `figures`."""
    environment = _environment(package)
    environment.filters.update(filters)
    figures = {name: base64.b64encode(svg.encode()).decode() for name, svg in svgs.items()}
    return environment.get_template(f"{page}.html.j2").render(figures=figures, **values)
