"""The one HTML file, with its styles, scripts, data and pictures inside it."""

import base64
import io
import json
import re
from collections.abc import Sequence
from datetime import datetime
from importlib.resources import files

import jinja2
import numpy as np
from markupsafe import Markup, escape
from matplotlib import colormaps
from matplotlib.colors import to_hex
from PIL.Image import Image

from mfbo_cli import __version__
from mfbo_cli.report.content import ColourScale, Section
from mfbo_cli.report.interactive import panel_spec, series_key, surface_spec
from mfbo_cli.report.wording import encodable, number, shortened


def render_page(sections: Sequence[Section], warnings: Sequence[str]) -> str:
    """`warnings` are those that belong to no section."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mfbo_cli.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "kind": lambda value: type(value).__name__,
        "panel_json": lambda panel: _script_json(panel_spec(panel)),
        "surface_json": lambda surface: _script_json(surface_spec(*surface)),
        "script_json": _script_json,
        "series_key": series_key,
        "picture_url": _picture_url,
        "gradient": _gradient,
        "prose": _prose,
        "number": number,
        "shortened": shortened,
    }
    page = environment.get_template("page.html").render(
        sections=sections,
        warnings=warnings,
        version=__version__,
        made=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    )
    # After `encodable`, which would alter the control characters in Plotly's own strings.
    library = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    head, _, tail = encodable(page).rpartition("<!-- plotly -->")
    return f"{head}<script>{library}</script>{tail}"


def _script_json(data: object) -> Markup:
    """JSON without a `<`, so that nothing in it can end its script element."""
    return Markup(json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c"))


def _picture_url(picture: Image) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, "WEBP", quality=72, method=2)
    return "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode()


def _gradient(scale: ColourScale) -> str:
    return ",".join(to_hex(colormaps[scale.name](float(at))) for at in np.linspace(0, 1, 9))


def _prose(text: str) -> Markup:
    """Escaped text, with our own commands and suggested overrides set as code."""
    marked = re.sub("`(mfbo [^`]+)`", r"<code>\1</code>", str(escape(text)))
    return Markup(re.sub("(?<=, add: )([^<]+)$", r"<code>\1</code>", marked))
