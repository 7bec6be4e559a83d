"""HTML from our templates, in which users' text is always escaped."""

from typing import Any


def rendered(package: str, template: str, **values: Any) -> str:
    from jinja2 import Environment, PackageLoader

    pages = Environment(loader=PackageLoader(package, ""), autoescape=True)
    return pages.get_template(template).render(**values)
