"""Seeded PyPSA networks that use one feature each, and what PyPSA's own optimisation makes of them."""

import numpy as np

SNAPSHOTS = 4
BUSES = ["a", "b", "c", "007"]
LINE_TYPE = "Al/St 240/40 4-bundle 380.0"


def network(pypsa, seed, features=()):
    """A meshed grid that can always serve its load, with some features."""
    import pandas as pd

    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=SNAPSHOTS, freq="h"))
    n.add("Bus", BUSES, v_nom=380)
    ends = {"bus0": ["a", "b", "c", "a", "007"], "bus1": ["b", "c", "007", "c", "a"]}
    n.add(
        "Line",
        list("12345"),
        **ends,
        x=rng.uniform(5, 30, 5),
        r=rng.uniform(1, 9, 5),
        s_nom=rng.uniform(30, 60, 5),
    )
    n.add("Load", BUSES, bus=BUSES, p_set=rng.uniform(60, 160, (SNAPSHOTS, 4)))
    n.add("Generator", BUSES, " peak", bus=BUSES, p_nom=400, marginal_cost=rng.uniform(60, 120, 4))
    n.add("Generator", "coal", bus="a", p_nom=200, marginal_cost=rng.uniform(20, 30), carrier="coal")
    n.add("Generator", "wind", bus="c", p_nom=300, p_max_pu=rng.uniform(0, 1, SNAPSHOTS))

    def vary(low, high):
        return rng.uniform(low, high, SNAPSHOTS)

    for feature in features:
        FEATURES[feature](n, rng.uniform, vary)
    return n


FEATURES = {}


def feature(build):
    FEATURES[build.__name__] = build
    return build


@feature
def weightings(n, draw, vary):
    n.snapshot_weightings = n.snapshot_weightings.mul(vary(0.25, 3), axis=0)


@feature
def unlike_weightings(n, draw, vary):
    for kind in n.snapshot_weightings:
        n.snapshot_weightings[kind] = vary(0.5, 4)
    n.add(
        "StorageUnit",
        "paced",
        bus="c",
        p_nom=30,
        max_hours=3,
        efficiency_store=0.9,
        standing_loss=0.05,
        inflow=vary(0, 5),
        marginal_cost=2,
        state_of_charge_initial=10,
    )
    n.add("Store", "paced", bus="b", e_nom=50, standing_loss=0.02)


@feature
def generators(n, draw, vary):
    n.add("Generator", "chp", bus="b", p_nom=30, p_min_pu=[0, *vary(0, 0.5)[1:]], marginal_cost=vary(10, 150))
    n.add("Generator", "nuclear", bus="a", p_nom=20, p_min_pu=0.5, marginal_cost=draw(100, 150))
    n.add("Generator", "set", bus="c", p_nom=20, p_set=[5, np.nan, 0, 12], marginal_cost=draw(10, 150))
    n.add("Generator", "off", bus="c", p_nom=500, active=False, committable=True, p_min_pu=0.5)


@feature
def buyers(n, draw, vary):
    n.add(
        "Generator",
        "border",
        bus="b",
        p_nom=30,
        p_min_pu=vary(-1, 0.2),
        p_max_pu=vary(0.2, 1),
        marginal_cost=vary(20, 120),
    )
    n.add(
        "Generator",
        "export",
        bus="a",
        p_nom=30,
        p_min_pu=-1,
        p_max_pu=vary(-0.5, 0),
        marginal_cost=draw(10, 90),
    )
    n.add("Generator", "smelter", bus="c", p_nom=20, sign=-1, p_min_pu=0.2, marginal_cost=-draw(10, 90))
    n.add("Generator", "in kW", bus="007", p_nom=2e4, sign=1e-3, marginal_cost=draw(0.01, 0.1))


@feature
def unlimited(n, draw, vary):
    n.add("Generator", "slack", bus="007", p_nom=np.inf, marginal_cost=draw(50, 70))
    n.add("Link", "wide", bus0="007", bus1="b", p_nom=np.inf, p_max_pu=[1, 0, 1, 1])


@feature
def piecewise(n, draw, vary):
    curve = {0: 0, 0.3: draw(10, 40), 0.7: draw(40, 80), 1: draw(80, 130)}
    n.add(
        "Generator",
        "steps",
        bus="b",
        p_nom=60,
        p_min_pu=vary(0, 0.5),
        p_max_pu=vary(0.5, 1.2),
        marginal_cost=curve,
    )


@feature
def loads(n, draw, vary):
    n.add("Load", "prosumer", bus="b", p_set=[10, -15, *vary(-20, 20)[2:]])
    n.add("Load", "roof", bus="a", p_set=draw(0, 10), sign=1)
    n.add("Load", "closed", bus="a", p_set=300, active=False)
    n.add("ShuntImpedance", "shunt", bus="a", g=1e-4)


@feature
def lines(n, draw, vary):
    n.add(
        "Line",
        "typed",
        bus0="b",
        bus1="007",
        type=LINE_TYPE,
        length=draw(50, 200),
        num_parallel=2,
        s_nom=50,
        s_max_pu=vary(0.3, 1),
    )
    n.add("Line", "angle", bus0="c", bus1="a", x=20, s_nom=80, v_ang_max=draw(0.1, 0.3))
    n.add("Line", "out", bus0="a", bus1="b", x=1, s_nom=500, active=False)
    n.add("Line", "unbuilt", bus0="a", bus1="b", type=LINE_TYPE, length=9, num_parallel=0)


@feature
def transformers(n, draw, vary):
    n.add("Bus", "low", v_nom=110)
    n.add("Generator", "hydro", bus="low", p_nom=150, marginal_cost=draw(5, 50))
    n.add(
        "Transformer",
        "1",
        bus0="a",
        bus1="low",
        x=0.01,
        s_nom=80,
        tap_ratio=draw(0.9, 1.1),
        phase_shift=vary(-0.2, 0.2),
        v_ang_max=0.3,
    )
    n.add("Transformer", "2", bus0="b", bus1="low", type="160 MVA 380/110 kV", tap_position=3)
    n.add("Transformer", "3", bus0="c", bus1="low", x=0.02, r=0.002, b=-0.3, s_nom=60, s_max_pu=vary(0.5, 1))


@feature
def direct_current(n, draw, vary):
    buses = ["dc1", "dc2", "dc3"]
    n.add("Bus", buses, carrier="DC", v_nom=320)
    n.add(
        "Line",
        buses,
        bus0=buses,
        bus1=buses[1:] + buses[:1],
        r=draw(1, 9, 3),
        x=draw(1, 9, 3),
        s_nom=draw(5, 25, 3),
    )
    n.add("Link", buses, bus0=buses, bus1=BUSES[:3], p_nom=60, p_min_pu=-1)


@feature
def links(n, draw, vary):
    n.add("Link", "one way", bus0="a", bus1="b", p_nom=draw(5, 20))
    n.add("Link", "uneven", bus0="c", bus1="007", p_nom=20, p_min_pu=vary(-1, 0.3), p_max_pu=vary(0.3, 1))
    n.add("Link", "set", bus0="b", bus1="c", p_nom=20, p_min_pu=-1, p_set=[0, -7, np.nan, 4])
    n.add("Process", "doubled", bus0="c", bus1="b", p_nom=draw(2, 8), rate0=-2, rate1=2)


@feature
def storage_units(n, draw, vary):
    n.add(
        "StorageUnit",
        "pumped",
        bus="c",
        p_nom=40,
        max_hours=draw(0.5, 3),
        efficiency_store=vary(0.8, 1),
        efficiency_dispatch=draw(0.8, 1),
        standing_loss=vary(0, 0.1),
        state_of_charge_initial=15,
        p_min_pu=vary(-1, -0.3),
        p_max_pu=vary(0.3, 1),
        marginal_cost=vary(0, 5),
    )
    n.add(
        "StorageUnit",
        "dam",
        bus="b",
        p_nom=20,
        p_min_pu=0,
        efficiency_store=0,
        inflow=vary(0, 45),
        cyclic_state_of_charge=True,
        state_of_charge_initial=5,
    )
    n.add(
        "StorageUnit",
        "wind",
        bus="a",
        p_nom=5,
        sign=2,
        standing_loss=0.03,
        cyclic_state_of_charge=True,
        p_store_set=[0, np.nan, np.nan, np.nan],
    )


@feature
def set_levels(n, draw, vary):
    for name, cyclic in (("ends", False), ("cycles", True)):
        levels = [np.nan, 0, np.nan, draw(0, 4)]
        n.add(
            "StorageUnit",
            name,
            bus="b",
            p_nom=20,
            max_hours=2,
            standing_loss=0.04,
            state_of_charge_set=levels,
            cyclic_state_of_charge=cyclic,
        )


@feature
def stores(n, draw, vary):
    n.add(
        "Store",
        "tank",
        bus="c",
        e_nom=draw(20, 60),
        e_initial=6,
        e_max_pu=vary(0.5, 1),
        standing_loss=0.05,
        e_min_pu=[0, 0, 0, 0.2],
    )
    n.add("Store", "reserve", bus="b", e_nom=30, e_min_pu=0.3, e_initial=12)
    n.add("Store", "shift", bus="007", e_nom=10, e_min_pu=-1, e_cyclic=True)


@feature
def harmless(n, draw, vary):
    """Limits that cannot bind."""
    n.add("Carrier", "coal", co2_emissions=0.3)
    n.add("GlobalConstraint", "co2", sense="<=", constant=1e5)
    n.add("GlobalConstraint", "volume", type="transmission_volume_expansion_limit", sense="<=", constant=1)
    n.add(
        "Generator",
        "ramps",
        bus="b",
        p_nom=20,
        p_min_pu=0.5,
        ramp_limit_up=0.5,
        ramp_limit_down=0.6,
        e_sum_max=400,
        marginal_cost=70,
    )
    n.add(
        "Generator",
        "built",
        bus="b",
        p_nom_extendable=True,
        p_nom_min=15,
        p_nom_max=15,
        marginal_cost=draw(10, 90),
    )
    n.add(
        "Generator",
        "chosen",
        bus="c",
        p_nom=50,
        p_nom_extendable=True,
        p_nom_set=9,
        marginal_cost=draw(10, 90),
    )
    n.add("Link", "shut", bus0="a", bus1="b", p_nom=0, efficiency=0.5, marginal_cost=3)


@feature
def idle_commitment(n, draw, vary):
    n.add("Generator", "on", bus="007", p_nom=10, committable=True, min_up_time=2, marginal_cost=draw(10, 90))


def optimise(n):
    """PyPSA's cost."""
    status = n.optimize(include_objective_constant=False, log_to_console=False, io_api="direct")
    assert status == ("ok", "optimal")
    return n.objective
