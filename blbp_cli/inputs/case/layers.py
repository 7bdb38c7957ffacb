"""Lays a case file over the chain of `base` files that it starts from."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from blbp_cli.inputs.case.document import read_document
from blbp_cli.inputs.text import fold_key
from blbp_cli.inputs.yaml_value import Node

FORMAT_VERSION = 1
MAX_BASES = 100
SOURCE_KEYS = ("matpower", "bid_table", "omie")
SETTING_KEYS = ("solver", "start", "seed", "homotopy", "time_limit", "gap", "price_tick", "quantity_tick")
_NAMED_KEYS = ("suppliers", "demands", "lines", "contracts", "bids")
_CASE_KEYS = (
    "version",
    "name",
    "base",
    "nodes",
    *_NAMED_KEYS,
    "rules",
    "units",
    "firm",
    *SETTING_KEYS,
    *SOURCE_KEYS,
)


def check_version(fields: dict[str, Node]) -> None:
    if "version" in fields and fields["version"].number() != FORMAT_VERSION:
        cause = f"This blbp reads format version {FORMAT_VERSION}, not {fields['version'].text()}."
        raise fields["version"].error(cause, "Upgrade blbp, or correct the version.")


def read_layers(path: Path, warnings: list[str]) -> dict[str, Node]:
    """The case's top-level keys, with those of each base under those of the file that names it."""
    layers: list[dict[str, Node]] = []
    chain = [path]
    document = read_document(path, warnings)
    while True:
        keys = {fold_key(key): node for key, node in document.entries().items()}
        check_version(keys)
        if "case" in keys:
            raise keys["case"].error("This is an experiment file, not a case.", "Run it with `blbp sweep`.")
        layers.append(document.fields(_CASE_KEYS))
        base = layers[-1].pop("base", None)
        if base is None or base.is_null:
            break
        chain.append(base.path())
        with base.blamed():
            document = read_document(chain[-1], warnings)
        if any(chain[-1].samefile(earlier) for earlier in chain[:-1]):
            names = " → ".join(file.name for file in chain)
            raise base.error(f"The base files form a cycle: {names}.", "Remove one `base:`.")
        if len(chain) > MAX_BASES:
            raise base.error(f"The chain of base files is longer than {MAX_BASES}.", "Merge some.")

    merged = layers.pop()
    for layer in reversed(layers):
        merged.pop("name", None)
        for key, node in layer.items():
            merged[key] = _override(key, merged[key], node) if key in merged else node
    return merged


def _override(key: str, old: Node, new: Node) -> Node:
    if new.value == "":
        return old
    if key not in _NAMED_KEYS or new.is_null:
        return overlay(old, new)
    entities = dict(old.entries())
    for name, node in new.entries().items():
        if name in entities and node.is_null and node.value != "":
            del entities[name]
        else:
            entities[name] = overlay(entities[name], node) if name in entities else node
    return replace(new, value=entities)


def overlay(old: Node, new: Node) -> Node:
    """Mappings merge key by key. Anything else is replaced whole."""
    if not isinstance(new.value, dict):
        return new
    if isinstance(old.value, str) and fold_key(old.key) in SOURCE_KEYS:
        old = replace(old, value={"file": old})
    if not isinstance(old.value, dict):
        return new
    replaced = {fold_key(key) for key in new.value}
    kept = {key: node for key, node in old.value.items() if fold_key(key) not in replaced}
    return replace(new, value={**kept, **new.value})
