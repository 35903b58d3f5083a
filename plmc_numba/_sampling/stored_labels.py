"""Labels that NumPy holds only as objects, to JSON and back. The tags are part of the format."""

import datetime
import decimal
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def encoded(label: Any) -> list[Any]:
    """A tag and its arguments. A label of any other type becomes its text."""
    match label:
        case np.floating():
            return ["plain", float(label)]
        case np.integer() | np.bool_() if not isinstance(label, np.timedelta64):
            return encoded(label.item())
        case None | int() | float():
            return ["plain", label]
        case datetime.datetime():
            zone = getattr(label.tzinfo, "key", None) or getattr(label.tzinfo, "zone", None)
            return ["timestamp", label.isoformat(), zone]
        case datetime.date():
            return ["date", label.isoformat()]
        case datetime.time():
            return ["time", label.isoformat()]
        case decimal.Decimal():
            return ["decimal", str(label)]
        case pd.Period():
            return ["period", label.ordinal, label.freqstr]
        case pd.Interval():
            return ["interval", encoded(label.left), encoded(label.right), label.closed]
    return ["plain", str(label)]


def _timestamp(text: str, zone: str | None) -> Any:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _interval(stored_left: list[Any], stored_right: list[Any], closed: Any) -> Any:
    left, right = _read(stored_left), _read(stored_right)
    # Durations are the only ends that are stored as their text.
    if isinstance(left, str):
        return pd.Interval(pd.Timedelta(left), pd.Timedelta(right), closed)
    # In a zone without a name, the ends keep only their offsets, which summer time sets apart.
    if getattr(left, "tzinfo", None):
        right = right.tz_convert(left.tzinfo)
    return pd.Interval(left, right, closed)


_READERS: dict[str, Callable[..., Any]] = {
    "plain": lambda value: value,
    "timestamp": _timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "decimal": decimal.Decimal,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": _interval,
}


def _read(stored: list[Any]) -> Any:
    tag, *arguments = stored
    return _READERS[tag](*arguments)


def decoded(stored: list[Any], text: str) -> Any:
    """The label, or its text if it cannot be rebuilt here, as with an unknown time zone.

    No label is worth the draws.
    """
    try:
        return _read(stored)
    except (ValueError, TypeError, LookupError, ArithmeticError):
        return text
