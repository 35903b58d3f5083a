"""The text in a figure: short names, exponents and line breaks."""

import re
import textwrap

from reproduce.catalogue import with_labels
from reproduce.report.render.cells import printable

_LONGEST_LABEL = 48


def literal(text: str) -> str:
    """A user's text, in which a dollar sign starts no formula."""
    return printable(text).replace("$", r"\$")


def cut(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1] + "…"


def _raised(power: re.Match[str]) -> str:
    return f"$^{{{power[1].replace('−', '-')}}}$"


def typeset(text: str, letters: int = 200) -> str:
    """With the methods' names, in lines of at most so many letters."""
    named = re.sub(r"\bW2(?![0-9A-Za-z_])", "W₂", with_labels(printable(text)))
    # A break inside "d = 10" would leave half a formula on each line.
    joined = re.sub(" ([=≤]) ", "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", named)
    lines = textwrap.wrap(joined, letters)
    escaped = "\n".join(literal(line.replace("\N{NO-BREAK SPACE}", " ")) for line in lines)
    return re.sub(r"\^\((−?[\d/.]+)\)", _raised, escaped)


def label(text: str, title: str, letters: int) -> str:
    """A curve's or a cell's name. It leaves out the dynamics, if the panel's title has them."""
    name = with_labels(text).replace("double-midpoint", "double-mid.")
    name = name.replace("Leimkuhler–Matthews", "Leimkuhler– Matthews")
    for dynamics in ("overdamped", "underdamped"):
        if dynamics in with_labels(title).lower():
            name = name.replace(f"{dynamics} ", "")
    return typeset(cut(name, _LONGEST_LABEL), letters)


def title(text: str, mark: str, letters: int) -> str:
    """If it needs two lines, they part at the colon before the target."""
    name = with_labels(text)
    # A Greek capital would be another symbol.
    name = mark + (name[:1].upper() if name[:1].isascii() else name[:1]) + name[1:]
    head, colon, tail = name.partition(": ")
    if colon and len(name) > letters >= max(len(head) + 1, len(tail)):
        return f"{typeset(head)}:\n{typeset(tail)}"
    return typeset(name, letters)
