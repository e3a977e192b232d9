"""One self-contained HTML page."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from benchtools.findings import Finding, for_people
from benchtools.reports.section import Section

_FRAGMENT = """{% from "blocks.html" import block, warn_of %}
<div>{% for each in sections %}{{ block(each) }}{% endfor %}{{ warn_of(warnings) }}</div>
"""


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.globals["for_people"] = for_people
    return templates


def fragment(sections: Sequence[Section], warnings: Sequence[Finding]) -> str:
    """Give the same blocks without a page or its style around them, for a notebook."""
    return _templates().from_string(_FRAGMENT).render(sections=sections, warnings=warnings)


def page(
    title: str,
    answers: Sequence[Section],
    warnings: Sequence[Finding] = (),
    details: Sequence[Section] = (),
    *,
    subtitle: str = "",
    verdict: str | None = None,
    notices: Sequence[str] = (),
    readings: Section | None = None,
) -> str:
    """Give the answers, the warnings, then the details, and raw readings last. All text is escaped."""
    return (
        _templates()
        .get_template("page.html")
        .render(
            title=title,
            subtitle=subtitle,
            verdict=verdict,
            notices=notices,
            answers=answers,
            warnings=warnings,
            details=details,
            readings=readings,
        )
    )
