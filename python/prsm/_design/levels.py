"""Settles a factor's levels, and refuses text that is more likely something else."""

import re
import unicodedata
from collections.abc import Callable
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from .._base.schema import check_distinct

IDENTIFIER_SHARE = 0.8  # levels for each row; most of them can then only learn their own row
IDENTIFIER_ROWS = 20  # fewer rows are an example, where that happens by chance
PLACEHOLDER = re.compile(r"|[-.?–—]+|#?n[/.]?a\.?|nan|null|none|missing|unknown|#[\w/]+[!?]", re.I)  # noqa: RUF001
CODES = (  # of the common currencies; any three capitals would also match a level such as "GRP-1"
    "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|HKD|SGD|TWD|KRW|INR|IDR|THB|SEK|NOK|DKK|PLN|CZK|HUF|RON|"
    "RUB|UAH|TRY|ILS|AED|SAR|EGP|NGN|KES|ZAR|BRL|MXN|ARS|CLP"
)
CURRENCY = rf"[$€£¥]|(?:{CODES})\b"
NUMBER = re.compile(
    rf"[-+−(]?(?:{CURRENCY})?\s?[-+−]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?\s?(?:%|{CURRENCY})?[-)]?"  # noqa: RUF001
)
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    rf"(?:\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d\d?[- ]{MONTH}[- ]\d{{2,4}}|{MONTH} \d\d?,? \d{{4}})"
    r"(?:[ T]\d\d?:.*)?",
    re.I,
)
AS_CATEGORY = 'if they are levels, make the column categorical, as by .astype("category")'


def date_error(name: str, example: str = "") -> ValueError:
    return ValueError(
        f"column {name!r} holds dates or times{example}; turn them into numbers, such as the days "
        "since a start, or into a categorical, such as the month"
    )


def merged(orders: list[list[Any]], declared: bool) -> list[Any]:
    """The levels of all the partitions, in an order that agrees with each one's."""
    if declared and all(order == orders[0] for order in orders[1:]):
        return orders[0]
    levels = list(dict.fromkeys(level for order in orders for level in order))
    if not declared:
        return sorted(levels, key=str)
    key = str if any(isinstance(level, str) for level in levels) else None
    levels.sort(key=key)
    if all(order == sorted(order, key=key) for order in orders):
        return levels
    graph: TopologicalSorter[Any] = TopologicalSorter(dict.fromkeys(levels, ()))
    for before, after in (pair for order in orders for pair in pairwise(order)):
        graph.add(after, before)
    try:
        return list(graph.static_order())
    except CycleError:  # the partitions disagree, so the order means nothing
        return levels


def check_levels(name: str, levels: list[str], declared: bool, used: int, n: int) -> None:
    """`used` of the levels occur in the n rows."""
    if not declared:
        _check_text(name, [level.strip() for level in levels])
    if n >= IDENTIFIER_ROWS and used > IDENTIFIER_SHARE * n:
        raise ValueError(
            f"column {name!r} looks like an identifier, with {used} levels such as {levels[0]!r} "
            f"in {n} rows; drop it, or group its levels"
        )
    check_distinct(levels, f"levels in column {name!r}")
    joined = "".join(levels)
    if declared and joined.isascii() and joined.isprintable() and " " not in joined:
        return  # which spares a factor of a million codes the checks of each
    for level in (level for level in levels if "\ufffd" in level):
        raise ValueError(
            f"column {name!r} has the level {level!r}, which has lost letters; read the file "
            "again with its own encoding"
        )
    _refuse_twins(name, levels, _trimmed, "spaces; strip them, as by .str.strip()")
    _refuse_twins(name, levels, _visible, "an invisible character; remove it")
    if not declared:
        remedy = f'spell them alike, as by .str.normalize("NFKC").str.lower(), or {AS_CATEGORY}'
        _refuse_twins(
            name, levels, _plain, f"case, a full stop or the coding of a letter; {remedy}"
        )


def _trimmed(level: str) -> str:
    return " ".join(level.split())


def _visible(level: str) -> str:
    if level.isprintable():
        return _trimmed(level)
    shown = (c for c in level if c.isspace() or unicodedata.category(c) not in ("Cc", "Cf"))
    return _trimmed("".join(shown))


def _plain(level: str) -> str:
    return unicodedata.normalize("NFKC", level).casefold().removesuffix(".")


def _refuse_twins(name: str, levels: list[str], key: Callable[[str], str], difference: str) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        if (other := seen.setdefault(key(level), level)) != level:
            raise ValueError(
                f"column {name!r} has the levels {other!r} and {level!r}, which differ only in "
                f"{difference}"
            )


def _check_text(name: str, levels: list[str]) -> None:
    for mark in ";\t|":
        if mark in name and all(mark in level for level in levels):
            raise ValueError(
                f"column {name!r} holds several columns in one; read the file with sep={mark!r}"
            )
    values = [level for level in levels if not PLACEHOLDER.fullmatch(level)]
    dates = [value for value in values if DATE.fullmatch(value)]
    if 2 * len(dates) > len(values):
        raise date_error(name, f" as text, such as {dates[0]!r}")
    if 2 * sum(bool(NUMBER.fullmatch(value)) for value in values) > len(values):
        example = next((level for level in levels if not _is_plain_number(level)), levels[0])
        raise ValueError(
            f"column {name!r} holds numbers that were read as text, such as {example!r}; convert "
            f"them, or read the file again with decimal=, thousands= or na_values=; {AS_CATEGORY}"
        )


def _is_plain_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", text))
