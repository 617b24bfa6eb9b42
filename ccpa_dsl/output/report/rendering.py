"""Filling in the HTML templates, with every text from a model escaped."""

from typing import Any

from ccpa_dsl.base.errors import printable
from ccpa_dsl.base.resources import resource
from ccpa_dsl.output.report import wording


def render(template: str, **values: Any) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(resource("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template(template).render(wording=wording, **values)
