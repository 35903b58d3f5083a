"""Fill each marked part of a page from its template in docs/templates."""

import difflib
import re
import traceback
from pathlib import Path

import jinja2

from reproduce import catalogue
from reproduce.measure.cases import symmetric
from reproduce.report.docs import derived, numerals
from reproduce.report.docs.lookup import Reports

_PAGES = ("README.md", "docs/results.md", "docs/methods.md")
_PART = re.compile(r"(<!-- `plmc docs` writes this from (\S+) -->\n).*?(<!-- end -->)", re.S)


def _says(statement: str, holds: object) -> str:
    """Words that are a finding too. They cannot be rewritten by rule, so the command stops."""
    if not holds:
        raise ValueError(f"the data no longer supports {statement!r}, so reword it")
    return statement


def _environment(root: Path) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(root),
        undefined=jinja2.StrictUndefined,
        extensions=["jinja2.ext.do"],
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(numerals.FILTERS)
    environment.globals.update(derived.FUNCTIONS, report=Reports(root / "figures"), says=_says)
    environment.globals.update(catalogue=catalogue, mala_acceptance=symmetric.ACCEPTANCE)
    return environment


def _rendered(environment: jinja2.Environment, template: str) -> str:
    try:
        return environment.get_template(template).render().strip()
    except (jinja2.TemplateError, LookupError, TypeError, ValueError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"{f.filename}:{f.lineno}" for f in frames if f.filename.endswith(".jinja")]
        place = lines[-1] if lines else template
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from None


def stale(root: Path) -> dict[Path, str]:
    """The pages that differ from the data, each with the text that it should have."""
    if not (root / "docs" / "templates").is_dir():
        raise ValueError(f"{root.resolve()} has no docs/templates: run this in a clone")
    environment = _environment(root)

    def filled(part: re.Match[str]) -> str:
        return f"{part[1]}\n{_rendered(environment, part[2])}\n\n{part[3]}"

    found = {}
    for path in (root / page for page in _PAGES):
        old = path.read_text(encoding="utf-8")
        new, n_parts = _PART.subn(filled, old)
        if not n_parts or n_parts != old.count("`plmc docs` writes this"):
            raise ValueError(f"{path} has lost a comment that marks where the results go")
        if new != old:
            found[path] = new
    return found


def changes(path: Path, new: str) -> str:
    old = path.read_text(encoding="utf-8").splitlines()
    lines = difflib.unified_diff(
        old, new.splitlines(), str(path), "from the data", n=0, lineterm=""
    )
    return "\n".join(lines)
