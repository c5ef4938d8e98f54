"""The options that commands share, and how the table of settings becomes flags."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from placement.cli.request import make_request
from placement.study_file.keys import SETTINGS, Setting, section
from placement.study_file.values import SWITCH

NO_ANSWER = 1  # an exit status

_HEADINGS = {
    "limits": "Limits",
    "precision": "Precision",
    "sites": "Sites and money",
    "loading": "Loading",
    "search": "Search",
    "sweep": "Sweep",
}


def output_option(flag: str, metavar: str, purpose: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=purpose, rich_help_panel="Output", readable=False)


GRID_HELP = "A file or folder, a name from `placement grids`, pandapower:NAME or simbench:CODE."
GridSource = Annotated[str | None, typer.Argument(metavar="GRID", help=GRID_HELP, show_default=False)]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print JSON instead of tables.", rich_help_panel="Output")
]
Everything = Annotated[
    bool, typer.Option("--all", help="Print every row of long tables.", rich_help_panel="Output")
]
CsvPath = Annotated[
    Path | None,
    output_option("--csv", "OUT.csv", "Write the main table, as a workbook if OUT ends in .xlsx."),
]
FigurePath = Annotated[
    Path | None, output_option("--figure", "OUT.png", "Draw the result, as PNG, SVG or PDF.")
]
ReportPath = Annotated[Path | None, output_option("--report", "OUT.html", "Write a page that works offline.")]

PROBLEM = [*section("limits"), *section("precision"), *section("sites"), *section("loading")]


def named(*keys: str) -> list[Setting]:
    return [SETTINGS[key] for key in keys]


def with_settings(*settings: Setting) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command `--study` and a flag for each setting. They reach it as its first argument."""
    names = {setting.key.replace(".", "_"): setting for setting in settings}
    shared = {"study": _Study} | {name: _annotation(setting) for name, setting in names.items()}
    if SETTINGS["limits.voltage"] in settings:
        shared |= {"voltage_only": _only("voltage"), "current_only": _only("current")}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def run(**given: Any) -> None:
            typed = {setting: given.pop(name) for name, setting in names.items()}
            only = [kind for kind in ("voltage", "current") if given.pop(f"{kind}_only", False)]
            command(make_request(given.pop("study"), typed, only), **given)

        own = list(inspect.signature(command).parameters.values())[1:]
        run.__signature__ = inspect.Signature([*own, *_parameters(shared)])  # type: ignore[attr-defined]
        run.__doc__, run.__annotations__ = command.__doc__, {}
        return run

    return decorate


class SectionedCommand(TyperCommand):
    """Lists its options under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                heading = (
                    getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.title()}s"
                )
                sections.setdefault(heading, []).append((_short(record[0]), record[1]))
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=34)


_Study = Annotated[
    Path | None,
    typer.Option(
        "--study", metavar="FILE", help="A TOML file of settings, which flags override.", readable=False
    ),
]


def _annotation(setting: Setting) -> Any:
    flag, kind = setting.flag, setting.kind
    option = typer.Option(
        f"{flag}/--no-{flag[2:]}" if kind is SWITCH else flag,
        metavar=kind.metavar or None,
        help=setting.help,
        show_default=False,
        rich_help_panel=_HEADINGS.get(setting.section),
    )
    if kind is SWITCH:
        return Annotated[bool | None, option]
    return Annotated[list[str] | None, option] if kind.gather else Annotated[str | None, option]


def _only(kind: str) -> Any:
    option = typer.Option(f"--{kind}-only", help=f"Set no limit but on {kind}.", rich_help_panel="Limits")
    return Annotated[bool | None, option]


def _parameters(annotations: dict[str, Any]) -> Sequence[inspect.Parameter]:
    return [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in annotations.items()
    ]


def _short(flags: str) -> str:
    on, _, off = flags.partition(" / ")
    return f"--[no-]{on[2:]}" if off else flags.partition(" <")[0]  # an argument's type says nothing
