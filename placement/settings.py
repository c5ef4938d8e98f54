"""What accuracy is asked for, and what accuracy the readings have. All shares are fractions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

from placement.errors import SettingsError, warn

_FRACTIONS = "Shares are fractions: 0.05 is 5 %."
_LARGEST_LIKELY_FORECAST_ERROR = 3.0


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The largest standard deviations allowed. None sets no limit; an `_at` mapping overrides by id."""

    voltage: float | None = 0.003  # σ(V²)/V² at each node
    current: float | None = 0.05  # σ(I)/rating on each rated branch
    power: float | None = None  # σ(P)/capacity on each rated branch
    voltage_at: Mapping[str, float | None] = field(default_factory=dict)  # by bus
    current_at: Mapping[str, float | None] = field(default_factory=dict)  # by branch
    power_at: Mapping[str, float | None] = field(default_factory=dict)  # by branch
    default_rating_a: float | None = None  # for branches that have none

    def __post_init__(self) -> None:
        copy_mappings(self, "voltage_at", "current_at", "power_at")
        for kind in ("voltage", "current", "power"):
            for name, limit in _named_values(self, kind, f"The {kind} limit"):
                if limit is not None:
                    require_number(name, limit, above=0, at_most=1)
        if self.default_rating_a is not None:
            require_number("The default rating", self.default_rating_a, above=0)


@dataclass(frozen=True, kw_only=True)
class Precision:
    """The standard deviations of forecasts, readings and impedances. An `_at` mapping overrides by id.

    A forecast of P or Q has σ = forecast · max(|value|, apparent_share · |S|) + floor_w, a reading of V²
    has σ = voltage · V², and a reading of P or Q has σ = power · |value| + floor_w.
    """

    forecast: float = 0.2
    apparent_share: float = 0.1  # the paper's is 0, which takes Q as known at unity power factor
    voltage: float = 0.002
    power: float = 0.005
    floor_w: float = 1.9  # for all three phases together
    correlation: float = 0.0  # the share of the forecasts' variance that has a common cause
    groups: Mapping[str, str] = field(default_factory=dict)  # bus: its cause; none given, all share one
    impedance: float = 0.0  # relative, on R and X together
    forecast_at: Mapping[str, float] = field(default_factory=dict)  # by bus
    voltage_at: Mapping[str, float] = field(default_factory=dict)  # by the bus of the device
    power_at: Mapping[str, float] = field(default_factory=dict)  # by the bus of the device
    impedance_at: Mapping[str, float] = field(default_factory=dict)  # by branch

    def __post_init__(self) -> None:
        copy_mappings(self, "groups", "forecast_at", "voltage_at", "power_at", "impedance_at")
        object.__setattr__(self, "groups", {bus: str(group) for bus, group in self.groups.items()})
        for name, share in _named_values(self, "forecast", "The forecast error"):
            require_number(name, share, at_least=0)
        if (largest := max([self.forecast, *self.forecast_at.values()])) > _LARGEST_LIKELY_FORECAST_ERROR:
            warn(f"A forecast error of {largest:g} is {100 * largest:g} % of the load. {_FRACTIONS}")
        for name, share in _named_values(self, "voltage", "The voltage precision"):
            require_number(name, share, above=0, at_most=1)
        for kind, label in ("power", "The power precision"), ("impedance", "The impedance error"):
            for name, share in _named_values(self, kind, label):
                require_number(name, share, at_least=0, at_most=1)
        require_number("The apparent share", self.apparent_share, at_least=0, at_most=1)
        require_number("The floor of a power's σ", self.floor_w, above=0)
        require_number("The correlation", self.correlation, at_least=0, at_most=1)


def require_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    whole: bool = False,
) -> None:
    """Raise a SettingsError unless the value is a finite number in the range."""
    hint = ""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(number := float(value)):
        too_low = (above is not None and number <= above) or (at_least is not None and number < at_least)
        too_high = at_most is not None and number > at_most
        if not (too_low or too_high or (whole and not hasattr(value, "__index__"))):
            return
        hint = f" {_FRACTIONS}" if too_high and at_most == 1 else ""
    bounds = {"above": above, "at least": at_least, "at most": at_most}
    wanted = " and ".join(f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None)
    raise SettingsError(
        f"{name} is {value!r}, but must be a {'whole ' if whole else ''}number {wanted}.{hint}"
    )


def require_type(name: str, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        raise SettingsError(f"{name} must be of the type {expected.__name__}, not {type(value).__name__}.")


def copy_mappings(settings: object, *names: str) -> None:
    """Give frozen settings their own copy of each mapping by id, with the ids as text."""
    for name in names:
        given = getattr(settings, name)
        if not hasattr(given, "items"):  # a pandas Series will do
            raise SettingsError(f"`{name}` must map ids to values, such as {{'7': ...}}, but is {given!r}.")
        object.__setattr__(settings, name, {str(key): value for key, value in given.items()})


def _named_values(settings: object, kind: str, label: str) -> list[tuple[str, object]]:
    overrides = getattr(settings, f"{kind}_at")
    return [(label, getattr(settings, kind)), *((f"{label} at {at!r}", v) for at, v in overrides.items())]
