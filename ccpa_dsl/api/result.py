"""What `solve` returns."""

from __future__ import annotations

from ccpa_dsl.statistics.answer import Answer


class Result(Answer):
    """The best point of a run. The first five fields are those of `scipy.optimize`."""

    def __repr__(self) -> str:
        from ccpa_dsl.output.report.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str | None:
        from ccpa_dsl.output.report.display import as_html

        return as_html(self)
