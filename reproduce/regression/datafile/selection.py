"""Find the columns that --label and --drop refer to."""

import re
from collections.abc import Mapping, Sequence

from reproduce.regression.datafile.messages import listing, quoted


def describe_columns(names: Mapping[int, str]) -> str:
    return listing(
        [f"{index + 1} {quoted(name)}".removesuffix(" ''") for index, name in names.items()]
    )


def find_column(option: str, wanted: str, names: Mapping[int, str]) -> int:
    """Look a column up by name, then by position. `names` is keyed by 0-based file column."""
    key = wanted.strip()
    matches = [index for index, name in names.items() if name and name == key] or [
        index for index, name in names.items() if name and name.casefold() == key.casefold()
    ]
    if len(matches) > 1:
        raise ValueError(
            f"{option} {quoted(wanted)} matches columns "
            f"{listing([str(index + 1) for index in matches])}; give the column's number"
        )
    if matches:
        return matches[0]
    if key.casefold() == "first":
        return min(names)
    if key.casefold() in ("last", "-1"):
        return max(names)
    if re.fullmatch(r"[0-9]{1,9}", key) and int(key) - 1 in names:
        return int(key) - 1
    raise ValueError(
        f"{option} {quoted(wanted)} is not a column; "
        f"give a name or number from: {describe_columns(names)}"
    )


def keep_features(
    names: Mapping[int, str], label: int | None, drop: Sequence[str], notes: list[str]
) -> list[int]:
    dropped = {find_column("--drop", wanted, names) for wanted in drop}
    if label in dropped:
        raise ValueError("--drop names the label column; take it out of --drop or change --label")
    if dropped:
        notes.append(f"dropped: {listing([quoted(names[index]) for index in sorted(dropped)])}")
    kept = [index for index in names if index != label and index not in dropped]
    if not kept:
        raise ValueError("no feature is left beside the label; add a column or --drop fewer")
    return kept
