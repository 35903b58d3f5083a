"""Put text from a file into a message that stays one short, printable line."""

from collections.abc import Sequence


def quoted(text: str, longest: int = 60) -> str:
    return repr(text if len(text) <= longest else text[:longest] + "...")


def listing(items: Sequence[str], most: int = 40) -> str:
    """Join the items; a long list keeps its last one, where the label often is."""
    if len(items) > most:
        items = [*items[: most - 1], f"... {len(items) - most:,} more ...", items[-1]]
    return ", ".join(items)


def line_listing(lines: Sequence[int]) -> str:
    numbers = listing([str(line) for line in lines], most=6)
    return f"line {numbers}" if len(lines) == 1 else f"lines {numbers}"
