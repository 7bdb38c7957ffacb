"""Small markets with owners, whose equilibria can be worked out on paper."""


def blocks(*pairs):
    return [{"price": price, "quantity": quantity} for price, quantity in pairs]


def pool(demand, **plants):
    """Each plant is one block, with an owner of the same name in lower case. Buyers pay up to 100."""
    return {
        "suppliers": {name: {"blocks": blocks(block)} for name, block in plants.items()},
        "demands": {"D": {"blocks": blocks((100, demand))}},
        "owners": {name.lower(): [name] for name in plants},
    }


def two_nodes(capacity):
    """Either plant could serve both towns, if the line let it."""
    return {
        "suppliers": {
            "A": {"node": "N1", "blocks": blocks((10, 300))},
            "B": {"node": "N2", "blocks": blocks((20, 300))},
        },
        "demands": {f"D{n}": {"node": f"N{n}", "blocks": blocks((100, 100))} for n in (1, 2)},
        "lines": {"T": {"from": "N1", "to": "N2", "capacity": capacity}},
        "owners": {"a": ["A"], "b": ["B"]},
    }


def covered(quantity):
    """`PIVOTAL`, where a has sold forward."""
    contracts = {"F": {"quantity": quantity, "price": 30}}
    return PIVOTAL | {"contracts": contracts, "owners": {"a": ["A", "F"], "b": ["B"]}}


BERTRAND = pool(80, A=(20, 100), B=(30, 100))
PIVOTAL = pool(120, A=(10, 200), B=(10, 60))
"""Whatever b does, a has 60 MW to itself."""
THREE = pool(100, A=(10, 80), B=(10, 80), C=(10, 80))
"""No firm is pivotal, but any two together are."""
