"""`Bytes`, `Time` and the like: each a private constructor around a scalar, stored and compared like any data."""

from __future__ import annotations

import time

from store.model.values import Value, constructor, evaluated, failure, items_of

BYTES, TIME = constructor("_Bytes", 1), constructor("_Time", 1)
CHANNEL, PROCESS = constructor("_Channel", 1), constructor("_Process", 1)
"""Whoever knows a channel's token can use it, so that is never shown."""
FLOW = constructor("_Flow", 1)
LANGUAGE = constructor("Language", 1)
_SECOND = 10**9


def make_bytes(data: bytes) -> Value:
    return BYTES, data.decode("latin-1")


def bytes_of(value: Value) -> bytes:
    text: str = evaluated(value[1])
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError:
        raise failure("argument", "These bytes are not well formed: one is over 255") from None


def make_time(nanoseconds: int) -> Value:
    """A time counts from the start of 1970, in UTC."""
    return TIME, nanoseconds


def nanoseconds_of(value: Value) -> int:
    """Only code from elsewhere can make a time that is tens of thousands of years away."""
    if (nanoseconds := int(evaluated(value[1]))).bit_length() > 70:
        raise failure("argument", "A time must lie in the years 1 to 9999")
    return nanoseconds


def show_time(value: Value) -> str:
    """Write ISO 8601, with as many of milliseconds, microseconds and nanoseconds as it takes to read back equal."""
    seconds, rest = divmod(nanoseconds_of(value), _SECOND)
    at, fraction = time.gmtime(seconds), f".{rest:09}".removesuffix("000").removesuffix("000").removesuffix(".000")
    return f"{at.tm_year:04}-{time.strftime('%m-%dT%H:%M:%S', at)}{fraction}Z"


def show_bytes(value: Value) -> str:
    return f'fromHex "{bytes_of(value).hex()}"'


def show_language(value: Value) -> str | None:
    """Sum up a definition of LTr, which would fill pages. In format 1 a user's type may have that constructor too."""
    parts = evaluated(value[1])
    if type(parts) is not dict or parts.keys() != {"grammar", "relations", "rules", "hints"}:
        return None

    def counted(part: str, one: str, many: str) -> str:
        count = len(list(items_of(parts[part])))
        return f"{count} {one if count == 1 else many}"

    categories, relations = counted("grammar", "category", "categories"), counted("relations", "relation", "relations")
    return f"<language of {categories}, {relations} and {counted('rules', 'rule', 'rules')}>"
