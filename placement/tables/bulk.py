"""The fast way from many rows of plain numbers to an array."""

from collections.abc import Sequence

import numpy as np

from placement.arrays import Floats
from placement.tables.sheet import Record

_SPOILT = "?"  # stands for what only the careful reader may judge, and fails if in a wanted column


def parse_plain_numbers(
    records: Sequence[Record], delimiter: str, decimal_mark: str, places: Sequence[int]
) -> Floats | None:
    """Return the columns at `places` with NaN in empty cells, or None if any cell needs a closer look.

    `decimal_mark` is "" where the table has not shown which it uses.
    """
    text = "\n".join(record if isinstance(record, str) else _joined(record, delimiter) for record in records)
    for mark in ".,":
        if mark not in (decimal_mark, delimiter):
            text = text.replace(mark, _SPOILT)
    if decimal_mark == "," != delimiter:
        text = text.replace(",", ".")
    try:
        values = np.loadtxt(
            _with_gaps_filled(text, delimiter), delimiter=delimiter, usecols=places, comments=None, ndmin=2
        )
    except ValueError:
        return None
    return values if len(values) == len(records) and not np.isinf(values).any() else None


def _joined(cells: list[str], delimiter: str) -> str:
    line = delimiter.join(cells)
    if line.count(delimiter) >= len(cells):
        line = delimiter.join(cell.replace(delimiter, _SPOILT) for cell in cells)
    return line.replace("\n", _SPOILT).replace("\r", _SPOILT)


def _with_gaps_filled(text: str, delimiter: str) -> list[str]:
    gap, filled = 2 * delimiter, f"{delimiter}nan{delimiter}"
    for word in ("NULL", "null", "#N/A", "N/A", "n/a", "NA"):
        if word[0] in text:
            text = text.replace(delimiter + word, f"{delimiter}nan")
    lines = text.replace(gap, filled).replace(gap, filled).split("\n")  # twice, as gaps in a run overlap
    return [
        ("nan" if line.startswith(delimiter) else "") + line + ("nan" if line.endswith(delimiter) else "")
        for line in lines
    ]
