"""Keeping a user's text as text: in a spreadsheet, which runs formulas, and on a terminal."""

import re
import unicodedata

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
    """Add the apostrophes that stop a formula from running, and odd spacing from being tidied."""
    if _is_untidy(text):
        return f"'{text}'"
    if _NEEDS_LEADING_QUOTE.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def unprotected(cell: str) -> str:
    """Trim and tidy a cell, or undo `protected`."""
    text = cell.strip()
    if not text.startswith("'"):
        return _tidied(text)
    if text.endswith("'") and _is_untidy(text):
        return text[1:-1]
    return _tidied(text[1:] if _NEEDS_LEADING_QUOTE.match(text) else text)


def _tidied(text: str) -> str:
    """Make ids that look the same be the same, however their accents and spaces are encoded."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def _is_untidy(text: str) -> bool:
    return text.rstrip("'")[-1:].isspace() or _tidied(text) != text
