"""Transformers and regulators, with the taps of the solved state."""

import math
from dataclasses import dataclass, replace

from placement.grid.network import Branch, Bus
from placement.readers.opendss.engine import Element
from placement.readers.opendss.tracing import Wiring, is_closed, phase_letters


@dataclass(frozen=True, slots=True, kw_only=True)
class _Side:
    bus: str
    base_kv: float
    rated_kv: float  # line to line
    tapped_kv: float
    kva: float  # of three such phases
    group: str  # "D", "Y" or "YN"
    earthing_ohm: complex
    closed: bool


def transformer(element: Element, wiring: Wiring) -> list[Branch | Bus]:
    """Return one branch, or for three windings at three buses a star point and its three arms."""
    _check(element)
    sides = _sides(element, wiring)
    arms_pu = _arm_impedances_pu(element)
    no_load_pu = complex(element.number("%noloadloss"), -element.number("%imag")) / 100
    template = Branch(
        id=element.id,
        kind="transformer",
        from_bus="",
        to_bus="",
        r_ohm=0.0,
        x_ohm=0.0,
        phases=_phases(element, wiring),
    )
    if len(sides) == 2:
        return [_branch(element, template, sides[0], sides[1], sum(arms_pu), no_load_pu)]
    if sides[1].bus == sides[2].bus:  # the halves of a centre-tapped secondary share the load
        both_pu = arms_pu[1] * arms_pu[2] / (arms_pu[1] + arms_pu[2]) if arms_pu[1] + arms_pu[2] else 0
        whole = replace(sides[1], kva=min(sides[0].kva, sides[1].kva + sides[2].kva))
        return [_branch(element, template, sides[0], whole, arms_pu[0] + both_pu, no_load_pu)]
    star = replace(sides[0], bus=f"{element.id}:star", closed=True)
    arms = [
        _branch(element, replace(template, id=f"{element.id}:{number}"), star, side, arm_pu, shunt_pu)
        for number, side, arm_pu, shunt_pu in zip((1, 2, 3), sides, arms_pu, (0, no_load_pu, 0), strict=True)
    ]
    return [Bus(id=star.bus, base_kv=star.base_kv, internal=True), *arms]


def _check(element: Element) -> None:
    windings = element.windings
    if len(windings) not in (2, 3) or element.phases > 3:
        raise element.refusal(
            f"has {len(windings)} windings and {element.phases} phases. Up to three of each are modelled."
        )
    if not all(
        1e-9 < value < 1e9 for winding in windings for value in (winding.kv, winding.kva, winding.tap)
    ):
        raise element.refusal("needs a kV, a kVA and a tap above zero on every winding.")
    if any(len(set(end.closed[: element.phases])) > 1 for end in element.terminals):
        raise element.refusal("is open on some of its phases. Open or close them all.")


def _sides(element: Element, wiring: Wiring) -> list[_Side]:
    factors = wiring.winding_factors.get(element, [1.0] * len(element.windings))
    sides = []
    for winding, terminal, factor in zip(element.windings, element.terminals, factors, strict=True):
        is_delta = factor == 1 if element.phases == 1 else winding.is_delta
        has_impedance = terminal.nodes[-1] != 0 and winding.earthing_r_ohm >= 0
        is_earthed = element.phases == 1 or terminal.nodes[-1] == 0 or terminal.nodes[-1] > 3
        sides.append(
            _Side(
                bus=terminal.bus,
                base_kv=wiring.base_kv[terminal.bus],
                rated_kv=winding.kv * factor,
                tapped_kv=winding.kv * factor * winding.tap,
                kva=winding.kva * 3 / element.phases,
                group="D" if is_delta else "YN" if is_earthed else "Y",
                earthing_ohm=complex(winding.earthing_r_ohm, winding.earthing_x_ohm) if has_impedance else 0j,
                closed=is_closed(element, terminal),
            )
        )
    return sides


def _phases(element: Element, wiring: Wiring) -> str:
    wires = wiring.live(element.terminals[0]) or wiring.live(element.terminals[1])
    return phase_letters(dict(list(wires.items())[: element.phases])) or "abc"


def _arm_impedances_pu(element: Element) -> list[complex]:
    """Return each winding's part of the short-circuit impedance, on the rating of the first."""
    between = element.numbers("xscarray")  # 1-2, 1-3, 2-3
    if len(element.windings) == 2:
        reactances = [between[0] / 2] * 2
    else:
        reactances = [sum(between) / 2 - opposite for opposite in reversed(between)]
    return [
        complex(winding.r_percent, reactance) / 100
        for winding, reactance in zip(element.windings, reactances, strict=True)
    ]


def _branch(
    element: Element, template: Branch, upper: _Side, lower: _Side, series_pu: complex, shunt_pu: complex
) -> Branch:
    base_ohm = 1000 * lower.tapped_kv**2 / upper.kva
    series_ohm, shunt_us = series_pu * base_ohm, 1e6 * shunt_pu / base_ohm
    low = min(lower, upper, key=lambda side: side.rated_kv)
    branch = replace(
        template,
        from_bus=upper.bus,
        to_bus=lower.bus,
        from_closed=upper.closed,
        to_closed=lower.closed,
        r_ohm=series_ohm.real,
        x_ohm=series_ohm.imag,
        g_to_us=shunt_us.real,
        b_to_us=shunt_us.imag,
        ratio=upper.tapped_kv / lower.tapped_kv * lower.base_kv / upper.base_kv,
        shift_deg=_shift_deg(element, upper, lower),
        rating_a=min(upper.kva, lower.kva) / (math.sqrt(3) * low.rated_kv) * low.tapped_kv / lower.tapped_kv,
        winding=upper.group + lower.group.lower(),
    )
    if lower.group != "YN":
        return branch
    zero_ohm = series_ohm + 3 * lower.earthing_ohm
    return replace(branch, r0_ohm=zero_ohm.real, x0_ohm=zero_ohm.imag)


def _shift_deg(element: Element, upper: _Side, lower: _Side) -> float:
    if element.phases == 1 or (upper.group == "D") == (lower.group == "D"):
        return 0.0
    low_side_lags = element.settings["leadlag"].lower() in ("lag", "ansi")
    return 30.0 if low_side_lags == (upper.rated_kv >= lower.rated_kv) else -30.0
