"""HTML pages from our templates, in which users' text is always escaped."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

_SCRIPTS = """<script>{{ plotly | safe }}</script>
<script id="data" type="application/json">{{ data | tojson }}</script>
<script>{{ ours | safe }}</script>"""


def render_page(package: str, template: str, scripts: Sequence[str] = (), **values: Any) -> str:
    """Fill in a package's Jinja template, as one file that needs no network.

    The template's `{{ scripts }}` becomes Plotly, `values["data"]` as JSON, and the package's
    `scripts` files, joined in that order so that they share their top-level names.
    """
    from jinja2 import Environment, PackageLoader
    from markupsafe import Markup

    pages = Environment(loader=PackageLoader(package, ""), autoescape=True)
    if scripts:
        from plotly.offline import get_plotlyjs

        ours = "\n".join((files(package) / name).read_text("utf-8") for name in scripts)
        inlined = pages.from_string(_SCRIPTS).render(plotly=get_plotlyjs(), ours=ours, **values)
        values["scripts"] = Markup(inlined)
    return pages.get_template(template).render(**values)
