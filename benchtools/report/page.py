"""One self-contained HTML page."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from benchtools.findings import Finding
from benchtools.report.section import Section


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
    """The answers, the warnings, then the details, and raw readings last. All text is escaped."""
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.render(
        title=title,
        subtitle=subtitle,
        verdict=verdict,
        notices=notices,
        answers=answers,
        warnings=warnings,
        details=details,
        readings=readings,
    )
