"""An input: a field that models can ask for by name, with its fingerprints and how to load it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hfvol_dag.arrays import Days, Fingerprints
from hfvol_dag.columns import days_of, encode, floats, locate
from hfvol_dag.config import Settings
from hfvol_dag.discovery import declared
from hfvol_dag.models.panel import Field
from hfvol_dag.pipeline import fingerprint
from hfvol_dag.pipeline.state import State


@dataclass(frozen=True)
class Input:
    name: str
    reads: Sequence[str]  # the steps that store it
    load: Callable[[State, Days], Field]  # for consecutive sessions; a day's value may not depend on the range
    waits_for: str  # completes "waiting for ..."
    digest: Callable[[State], Fingerprints] | None = None  # default: that of `reads`; 0 on days with no data

    def fingerprints(self, state: State) -> Fingerprints:
        return self.digest(state) if self.digest else fingerprint.either(*(state.stored(step) for step in self.reads))

    def field(self, state: State, start: int, stop: int) -> Field:
        """The values from position `start` to `stop - 1`. Models of one family share what was loaded."""
        first, last, loaded = state.fields.get(self.name, (0, 0, None))
        if loaded is None or start < first or stop > last:
            first, last, loaded = state.fields[self.name] = start, stop, self.load(state, state.days[start:stop])
        return Field(loaded.values[start - first : stop - first], loaded.labels, loaded.inner)


def all_inputs(settings: Settings) -> dict[str, Input]:
    modules = declared("hfvol_dag.pipeline.inputs", "INPUTS")
    return {one.name: one for build in modules.values() for one in build(settings)}


def to_field(rows: pa.Table, days: Days, label: str = "symbol", value: str = "value") -> Field:
    """A (days, labels) field from rows with a `day`, a label and a value. Rows on other days are ignored."""
    labels, columns = encode(rows[label])
    positions, inside = locate(days_of(rows["day"]), days)
    values = np.full((len(days), len(labels)), np.nan)
    values[positions[inside], columns[inside]] = floats(rows[value])[inside]
    return Field(values, labels)


def query_loader(query: str, **parameters: object) -> Callable[[State, Days], Field]:
    """Loads a field by a query that gives day, label and value, in that order, between `$first` and `$last`."""

    def load(state: State, days: Days) -> Field:
        return to_field(state.read(query, days, **parameters).rename_columns(["day", "symbol", "value"]), days)

    return load
