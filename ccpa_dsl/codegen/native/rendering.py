"""The templates of C source."""

from __future__ import annotations

from functools import cache
from math import factorial
from typing import Any

import jinja2

from ccpa_dsl.base.resources import resource


def render(template: str, **fields: Any) -> str:
    return _environment().get_template(template).render(**fields)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource("templates", "native")),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    sizes = {"object_header": object.__basicsize__, "tuple_header": tuple.__basicsize__}
    environment.globals.update(sizes, factorial=factorial)
    return environment
