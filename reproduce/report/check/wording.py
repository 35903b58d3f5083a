"""The facts that a text states, apart from its wording."""

import re
from difflib import SequenceMatcher
from itertools import product

from reproduce import catalogue

_NUMERAL = r"[-−]?\d+(?:,\d{3}(?!\d))*(?:\.\d+)?(?:e[-+]?\d+)?"
# The digit in a name such as W2 is no number.
QUANTITY = re.compile(rf"(?<![A-Za-z\d])({_NUMERAL})(?: ± ({_NUMERAL}))?")
# As a computed caveat names them.
_NAME = re.compile(rf"\b(?:{'|'.join(catalogue.EVERY_METHOD)})\b(?: in (?:W2|KL|TV))?")


def parsed(numeral: str) -> int | float:
    plain = numeral.replace("−", "-").replace(",", "")
    return int(plain) if plain.lstrip("-").isdigit() else float(plain)


def last_place(numeral: str) -> float:
    """The worth of its last digit."""
    digits, _, power = numeral.partition("e")
    return 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))


def words(text: str) -> list[str]:
    """What stands between its numbers."""
    return QUANTITY.split(text)[::3]


def quantities(text: str) -> list[tuple[str, str]]:
    """Each number with its ± or "", from the least up, since rewording may change their order."""
    return sorted(QUANTITY.findall(text), key=lambda found: parsed(found[0]))


def methods(text: str) -> list[str]:
    return sorted(_NAME.findall(text))


def paired(old: list[str], new: list[str]) -> list[tuple[str | None, str | None]]:
    """Each note with the one most like it. None stands beside a note that is left over."""

    def likeness(places: tuple[int, int]) -> tuple[bool, float]:
        before, now = old[places[0]], new[places[1]]
        return before == now, SequenceMatcher(None, before.split(), now.split(), False).ratio()

    partners: dict[int, int] = {}
    for i, j in sorted(product(range(len(old)), range(len(new))), key=likeness, reverse=True):
        if i not in partners and j not in partners.values():
            partners[i] = j
    kept = [(note, new[partners[i]] if i in partners else None) for i, note in enumerate(old)]
    return [*kept, *((None, note) for j, note in enumerate(new) if j not in partners.values())]
