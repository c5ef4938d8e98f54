"""Numbers as people write them, with a decimal point or comma and perhaps groups of thousands."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

GAP_WORDS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—"})

_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")
_TYPOGRAPHY = str.maketrans("−’\xa0\u202f\u2009０１２３４５６７８９．，－＋", "-'   0123456789.,-+")
_OTHER_MARK = {".": ",", ",": "."}


class StoredNumber(str):
    """The text of a workbook's numeric cell, in which a point is always the decimal mark."""

    __slots__ = ()


class NotANumberError(ValueError):
    """Its text continues a sentence that begins with the cell's content."""


@dataclass(frozen=True)
class Notation:
    """The marks that some cells use beyond doubt."""

    decimal_marks: frozenset[str] = frozenset()
    group_marks: frozenset[str] = frozenset()

    def __or__(self, other: "Notation") -> "Notation":
        return Notation(self.decimal_marks | other.decimal_marks, self.group_marks | other.group_marks)


DECIMAL_POINT = Notation(frozenset("."))


def notation_of(cells: Iterable[str]) -> Notation:
    decimal_marks: set[str] = set()
    group_marks: set[str] = set()
    for cell in cells:
        text = cell.strip().translate(_TYPOGRAPHY)
        if isinstance(cell, StoredNumber) or _AMBIGUOUS.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            decimal_marks.update(mark for mark in ".," if mark in text)
        elif grouped := _GROUPED.fullmatch(text):
            group_marks.add(grouped[1])
            decimal_marks.update(grouped[2] or _OTHER_MARK.get(grouped[1], ""))
    return Notation(frozenset(decimal_marks), frozenset(group_marks))


def is_ambiguous(cell: str) -> bool:
    """Tell whether the cell, like `1,234`, is one number in one country and another in the next."""
    return not isinstance(cell, StoredNumber) and bool(_AMBIGUOUS.fullmatch(_tidied(cell)))


def looks_numeric(cell: str) -> bool:
    text = _tidied(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def parse_ambiguous(cell: str, notation: Notation) -> float:
    """Read a cell like `1,234` the way its neighbours are written."""
    text = _tidied(cell)
    mark = text[-4]
    as_decimal, as_thousands = text.replace(mark, "."), text.replace(mark, "")
    if notation.decimal_marks == {mark}:
        return float(as_decimal)
    if notation.decimal_marks == {_OTHER_MARK[mark]} and mark in notation.group_marks:
        return float(as_thousands)
    raise NotANumberError(
        f"is ambiguous: it may mean {as_decimal} or {as_thousands}, and the other numbers do not settle "
        f"it. Write {text}0 for the first or {as_thousands} for the second."
    )


def parse_number(cell: str) -> float:
    """Read a cell that is not ambiguous as a finite number."""
    text = _tidied(cell)
    if not _PLAIN.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if not grouped:
            raise NotANumberError(_why_no_number(text))
        text = text.replace(grouped[1], "")
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise NotANumberError("is too large to be a number. Correct it.")
    return value


def _tidied(cell: str) -> str:
    return cell.strip() if cell.isascii() else cell.strip().translate(_TYPOGRAPHY)


def _why_no_number(text: str) -> str:
    if text.startswith("="):
        return "is a formula with no saved value. Open the file in a spreadsheet program and save it."
    return "is not a number. Write a finite number, without a unit."
