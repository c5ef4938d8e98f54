"""MATLAB text as tokens."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Kind = Literal["number", "row", "name", "text", "sign", "newline", "stop"]

_NUMBER = r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]++|\.\.\.[^\n]*+\n?|[%\#][^\n]*+)
    |(?P<newline>\n)
    |(?P<number>{_NUMBER})(?![A-Za-z_0-9]|\.[0-9])
    |(?P<name>[A-Za-z][A-Za-z_0-9]*+(?:\.[A-Za-z][A-Za-z_0-9]*+)*+)
    |(?P<sign>\.[*/^']|[=~<>]=|&&|\|\||[^0-9])""",
    re.VERBOSE,
)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
# A whole matrix row of plain numbers is one token, which makes big cases quick.
_PLAIN_ROW = re.compile(
    rf"[ \t]*+[+-]?{_NUMBER}(?:(?:[ \t]*+,[ \t]*+|[ \t]++)[+-]?{_NUMBER})++[ \t]*+(?=[;\n%\]])"
)
_BLOCK_COMMENT_EDGE = re.compile(r"[ \t]*+[%#]([{}])[ \t]*+")


class ScriptError(Exception):
    """What the evaluator does not understand, or what MATLAB would refuse as well."""


@dataclass(slots=True)
class Token:
    kind: Kind
    text: str
    line: int
    after_space: bool = False  # inside brackets, `1 -2` is two elements and `1 - 2` is one


def tokens(source: str) -> Iterator[Token]:
    """Yield the tokens of a script, and then "stop" for ever."""
    source = _without_block_comments(source)
    brackets: list[str] = []
    position, line, after_space, last = 0, 1, False, Token("newline", "\n", 0)
    while position < len(source):
        inner = brackets[-1] if brackets else ""
        kind, text = _next(source, position, inner, last, after_space)
        position += len(text)
        if kind != "space":
            last = Token(kind, text, line, after_space)
            yield last
        after_space = kind == "space"
        line += text.endswith("\n")
        if kind == "sign" and text in "([{":
            brackets.append(text)
        elif kind == "sign" and text in ")]}" and brackets:
            brackets.pop()
    while True:
        yield Token("stop", "", line)


def _next(
    source: str, position: int, inner: str, last: Token, after_space: bool
) -> tuple[Kind | Literal["space"], str]:
    if inner == "[" and last.text in ("\n", ";", "[") and (match := _PLAIN_ROW.match(source, position)):
        return "row", match[0]
    follows_value = last.kind in ("number", "name") or last.text in (")", "]", "}", "'")
    is_transpose = source[position] == "'" and follows_value and not (after_space and inner in ("[", "{"))
    if not is_transpose and (match := _TEXT.match(source, position)):
        return "text", match[0]
    if match := _TOKEN.match(source, position):
        return match.lastgroup, match[0]  # type: ignore[return-value]
    malformed = re.compile(r"[\w.]+").match(source, position)  # such as 1.2.3 or 5kV
    return "sign", malformed[0] if malformed else source[position]


def _without_block_comments(source: str) -> str:
    if "%{" not in source and "#{" not in source:
        return source
    lines, depth = [], 0
    for line in source.split("\n"):
        edge = _BLOCK_COMMENT_EDGE.fullmatch(line)
        depth += bool(edge and edge[1] == "{")
        lines.append("%" if depth else line)
        depth -= bool(depth and edge and edge[1] == "}")
    return "\n".join(lines)
