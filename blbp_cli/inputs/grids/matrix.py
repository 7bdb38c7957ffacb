"""A table of a MATPOWER case, from either kind of file, that knows where its rows stand."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from blbp_cli.errors import InputError

SAVECASE = "Load the case in MATPOWER and write it out with savecase, which stores plain numbers."


@dataclass
class Matrix:
    """Its numbers are read on demand: a case may hold other tables that are no concern of ours."""

    path: Path
    name: str
    read: Callable[[], list[list[float]]] = field(default=list, repr=False)
    is_table: bool = False
    """It holds numbers, as opposed to nothing, text, or one number alone."""
    texts: list[list[str]] = field(default_factory=list, repr=False)
    line: int | None = None
    lines: list[int] = field(default_factory=list, repr=False)
    """Each row's line. A binary file has none."""

    @cached_property
    def values(self) -> list[list[float]]:
        return self.read()

    def rows(self, least_columns: int, ragged: bool = False) -> list[list[float]]:
        for number, row in enumerate(self.values, 1):
            wanted = least_columns if ragged else max(least_columns, len(self.values[0]))
            if len(row) < wanted or (len(row) > wanted and not ragged):
                with self.at(number):
                    cause = f"This row of {self.name} has {len(row)} columns, not {wanted}."
                    mend = "Give every row the format's columns, with points as decimal marks."
                    raise InputError(cause, mend)
        return self.values

    def error(self, cause: str, mend: str) -> InputError:
        return InputError(cause, mend, self.path, self.line)

    @contextmanager
    def at(self, number: int) -> Iterator[None]:
        """Give an InputError the place of this row, counted from 1."""
        try:
            yield
        except InputError as error:
            if self.lines:
                raise InputError(error.cause, error.mend, self.path, self.lines[number - 1]) from None
            raise self.error(f"Row {number} of {self.name}: {error.cause}", error.mend) from None
