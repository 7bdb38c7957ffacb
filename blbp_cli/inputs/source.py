"""What a data file adds to a case."""

from __future__ import annotations

from dataclasses import dataclass, field

from blbp_cli.market.model import Bid, Line, Participant, Storage, Units
from blbp_cli.numerics.arrays import Floats


@dataclass
class Series:
    """Periods, as changes to one market: a row of `values` a period, and a column a path."""

    names: tuple[str, ...]
    hours: Floats
    paths: tuple[str, ...]
    """As `vary` spells them, such as suppliers.G1.blocks.0.quantity or storage.B1.inflow."""
    values: Floats


@dataclass
class Source:
    suppliers: dict[str, Participant] = field(default_factory=dict)
    demands: dict[str, Participant] = field(default_factory=dict)
    lines: dict[str, Line] = field(default_factory=dict)
    bids: dict[str, Bid] = field(default_factory=dict)
    nodes: list[str] = field(default_factory=list)
    """Nodes that the file declares, in its order."""
    places: dict[str, str] = field(default_factory=dict)
    """Entity → the file and line that named its nodes, where those were typed and may be mistyped."""
    owners: dict[str, str] = field(default_factory=dict)
    """Entity → its owner, where the file names one."""
    units: Units | None = None
    hours: float | None = None
    """The period's length, where the file or its options state it."""
    absent: dict[str, str] = field(default_factory=dict)
    """Names that the file holds but the market lacks → why, as in "is out of service"."""
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Other names that the file gives, such as a generator's own → the entities that they mean."""
    storage: dict[str, Storage] = field(default_factory=dict)
    series: Series | None = None
    """Where the file holds several periods of the same entities."""
