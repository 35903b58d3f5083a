"""Find the columns that a formula names, and give each an alias that Python can read.

Under its own name, a column may be taken for a keyword, a function, a number or the intercept.
"""

import keyword
import re
import unicodedata
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from typing import NamedTuple

from reproduce.regression.datafile.messages import listing, quoted

_TOKEN = re.compile(
    r"""
    `(?P<backticked>[^`]*)`
    | \bQ\(\s*(?P<quote>['"])(?P<in_q>.*?)(?P=quote)\s*\)
    | '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" | %in%
    | (?P<word>(?:[\w.]|[^\x00-\x7f\s])+)
    """,
    re.VERBOSE,
)
_NUMBER_OR_DOT = re.compile(r"[0-9.]+")
_CALL_OR_KEYWORD = re.compile(r"\s*(\(|=(?!=))")
_MODULES = ("np", "contr")
_OPENS_C = re.compile(r"\bC\(\s*(data\s*=\s*)?$")
_ENDS_ARGUMENT = re.compile(r"\s*[,)]")
_ALIAS = re.compile(r"(?P<quote>')?_plmc_(?P<role>values|levels)_(?P<index>\d+)_")


class Reference(NamedTuple):
    name: str
    start: int
    end: int
    opens_c: bool
    """Whether the first argument of C() starts with the column."""
    as_levels: bool
    """Whether the column is all of that argument."""


def _as_typed(name: str) -> str:
    """A keyboard may give another code for the same accent, or for the same µ."""
    return unicodedata.normalize("NFC", name).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


class Aliases:
    def __init__(self, names: Collection[str]) -> None:
        self._names = list(dict.fromkeys(names))
        self._index = {name: index for index, name in enumerate(self._names)}
        self._typed = {_as_typed(name): name for name in self._names}

    def of(self, name: str, as_levels: bool = False) -> str:
        return f"_plmc_{'levels' if as_levels else 'values'}_{self._index[name]}_"

    def references(self, text: str) -> Iterator[Reference]:
        for token in _TOKEN.finditer(text):
            if token["word"]:
                written = self._column_in_word(token)
                start = token.start()
                end = last = start + len(written)
            elif token["in_q"]:
                written = token["in_q"]
                start, end = token.span("in_q")
                last = token.end()
            else:
                written = token["backticked"]
                start, end = token.span()
                last = end
            if written and (name := self._find(written)):
                opens_c = bool(_OPENS_C.search(text, 0, token.start()))
                as_levels = opens_c and bool(_ENDS_ARGUMENT.match(text, last))
                yield Reference(name, start, end, opens_c, as_levels)

    def hide(self, text: str) -> str:
        for name, start, end, _, as_levels in reversed([*self.references(text)]):
            text = text[:start] + self.of(name, as_levels) + text[end:]
        for token in _TOKEN.finditer(text):
            if token["backticked"] is not None:
                raise self.unknown(token["backticked"])
        return text

    def show(self, code: str) -> str:
        """Put the names back, in backticks where Python could not read them."""

        def written(alias: re.Match[str]) -> str:
            name = self._names[int(alias["index"])]
            is_plain = name.isidentifier() and not keyword.iskeyword(name)
            if is_plain or alias["quote"] or alias[0] == code:
                return (alias["quote"] or "") + name
            return f"`{name}`"

        return _ALIAS.sub(written, code)

    def columns_in(self, code: str) -> list[str]:
        return [self._names[int(alias["index"])] for alias in _ALIAS.finditer(code)]

    def unknown(self, written: str) -> ValueError:
        folded = {name.casefold(): name for name in self._names}
        if close := get_close_matches(written.casefold(), folded, n=1):
            advice = f"did you mean {quoted(folded[close[0]])}?"
        else:
            advice = f"they are {listing([*map(quoted, self._names)])}"
        return ValueError(f"--formula: `{written}` is not present among the columns; {advice}")

    def _find(self, written: str) -> str | None:
        return written if written in self._index else self._typed.get(_as_typed(written))

    def _column_in_word(self, token: re.Match[str]) -> str:
        """All of R's `body.mass`, the start of `mass.mean`, and nothing of `log(` or `df=`."""
        word = token["word"]
        if _NUMBER_OR_DOT.fullmatch(word):
            return ""
        if self._find(word) and not _CALL_OR_KEYWORD.match(token.string, token.end()):
            return word
        while word := word.rpartition(".")[0]:
            if self._find(word) and word not in _MODULES and not _NUMBER_OR_DOT.fullmatch(word):
                break
        return word


def is_alias(word: str) -> bool:
    return _ALIAS.fullmatch(word) is not None
