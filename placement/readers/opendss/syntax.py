"""The lines and words of an OpenDSS script."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_QUOTES = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_QUOTED = "|".join(f"\\{opening}[^\\{closing}]*\\{closing}?" for opening, closing in _QUOTES.items())
_WORD = re.compile(rf"[ \t]*({_QUOTED}|(?:[^ \t,=!/]|/(?!/))*)[ \t]*(=|,|!|//|)")
_PLAIN = re.compile(r"[\w.+\-]+")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


class ScriptError(Exception):
    """A fault in one line. Whoever knows the file and the line turns it into a FileError."""


class Parameter(NamedTuple):
    name: str  # in lower case; empty where the value stands alone
    value: str  # without its quotes


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither empty nor a comment."""
    in_block_comment = False
    for number, raw_line in enumerate(text.split("\n"), 1):
        line = raw_line.replace("\xa0", " ").strip()
        if in_block_comment or line.startswith("/*"):
            in_block_comment = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            yield number, line


def parameters(line: str) -> list[Parameter]:
    """Split a line, up to its comment, into `name=value` pairs and lone values."""
    found = []
    name, position = "", 0
    while position < len(line) and (match := _WORD.match(line, position)):
        word, delimiter = match.groups()
        position = len(line) if delimiter in ("!", "//") else match.end()
        if delimiter == "=" and not name:
            name = _unquoted(word).lower()
        elif word or name:
            found.append(Parameter(name, _unquoted(word)))
            name = ""
    return [*found, Parameter(name, "")] if name else found


def quoted(value: str) -> str:
    """Write a value so that the engine reads it as one word, whatever it holds."""
    if _PLAIN.fullmatch(value):
        return value
    if _CONTROL_CHARACTER.search(value):
        raise ScriptError("A value holds a control character. Remove it.")
    for opening, closing in _QUOTES.items():
        if closing not in value:
            return opening + value + closing
    raise ScriptError("A value holds every kind of quote and bracket. Simplify it.")


def _unquoted(word: str) -> str:
    closing = _QUOTES.get(word[:1])
    return word[1:].removesuffix(closing).strip() if closing else word
