"""Keeping a user's text as text: in a spreadsheet, which runs formulas, and on a terminal."""

import re

_NEEDS_LEADING_QUOTE = re.compile(r"'*[=+\-@\s]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
# Control characters, line separators, the marks that reorder text, and halves of surrogate pairs.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def terminal_text(text: str, *, keep_lines: bool = False) -> str:
    """Spell out the characters that a terminal would obey: ESC becomes `\\x1b`.

    Markup such as `[red]` is left alone, so hand the result to rich as `Text`, never as a string.
    """
    if keep_lines:
        return "\n".join(map(terminal_text, text.split("\n")))
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def protected(text: str) -> str:
    """Add the apostrophes that stop a formula from running and outer spaces from being trimmed."""
    if _ends_in_space(text):
        return f"'{text}'"
    if _NEEDS_LEADING_QUOTE.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def unprotected(cell: str) -> str:
    """Trim a cell, and undo `protected`."""
    text = cell.strip()
    if not text.startswith("'"):
        return text
    if text.endswith("'") and _ends_in_space(text):
        return text[1:-1]
    return text[1:] if _NEEDS_LEADING_QUOTE.match(text) else text


def _ends_in_space(text: str) -> bool:
    return text.rstrip("'")[-1:].isspace()
