"""Small grids that several tests share."""

from placement import Branch, Bus, Load, Network, Source, Switch, build_grid, grid_from_arrays


def two_feeders():
    """Feeders a and b of three buses each from "slack"; a closed switch joins "a1 bis" to "a1"."""
    buses, branches, loads = ["slack"], [], []
    for feeder in "ab":
        for number in 1, 2, 3:
            bus, above = f"{feeder}{number}", f"{feeder}{number - 1}" if number > 1 else "slack"
            buses.append(bus)
            branches.append(Branch(id=bus, from_bus=above, to_bus=bus, r_ohm=1.5, x_ohm=1.0, rating_a=150))
            loads.append(Load(id=bus, bus=bus, p_kw=900, q_kvar=300))
    return build_grid(
        Network(
            name="two feeders",
            buses=tuple(Bus(id=bus, base_kv=20) for bus in [*buses, "a1 bis"]),
            branches=tuple(branches),
            switches=(Switch(id="coupler", from_bus="a1", to_bus="a1 bis"),),
            sources=(Source(id="grid", bus="slack"),),
            loads=tuple(loads),
        )
    )


def at_the_limit_of_loading(share=0.9):
    """A resistive line, which can carry V²/4R = 1000 kW, with that share of it at its far end."""
    return grid_from_arrays(
        from_bus=[0, 1], to_bus=[1, 2], r_ohm=50, x_ohm=0, base_kv=20, p_kw=[0, 0, 1000 * share], rating_a=100
    )
