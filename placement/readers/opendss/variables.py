"""A script's @variables. They are replaced here, so that the filter sees what the engine will see."""

import re

from placement.readers.opendss.syntax import Parameter, ScriptError

MAX_ADDED_CHARACTERS = 20_000_000

_VARIABLE = re.compile(r"""(?<![^\s,=|(\[{"'])@[^\s,=|.^)\]}"']+""")


class Variables:
    def __init__(self) -> None:
        self._values: dict[str, str] = {}
        self._added_characters = 0

    def define(self, parameter: Parameter) -> None:
        self._values[parameter.name] = self.replaced(parameter).value

    def replaced(self, parameter: Parameter) -> Parameter:
        if "@" not in parameter.value:
            return parameter
        return Parameter(parameter.name, _VARIABLE.sub(self._value, parameter.value))

    def _value(self, match: re.Match[str]) -> str:
        name = match[0].lower()
        if name not in self._values:
            raise ScriptError(
                f"The variable {name!r:.60} is not defined. Define it with 'var' before this line."
            )
        self._added_characters += len(self._values[name])
        if self._added_characters > MAX_ADDED_CHARACTERS:
            raise ScriptError(
                f"Variables expand past the limit of {MAX_ADDED_CHARACTERS:,} characters. Write them out."
            )
        return self._values[name]
