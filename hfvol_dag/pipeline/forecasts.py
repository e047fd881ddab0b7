"""Reading stored forecasts back as arrays, for scoring."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from hfvol_dag.arrays import Floats
from hfvol_dag.columns import days_of, encode, floats
from hfvol_dag.pipeline.state import State


@dataclass(frozen=True)
class StoredForecasts:
    horizon: int
    first: int  # position among the project's days of the first origin; the origins run to the last day
    subjects: tuple[str, ...]
    models: tuple[str, ...]
    values: Floats  # (origins, subjects, models), NaN where there is none


def read_forecasts(state: State, task: str, horizons: Sequence[int]) -> list[StoredForecasts]:
    """One task's rows of `forecasts`, for each of `horizons`; an empty list if there are none."""
    stored = read_forecast_columns(state, "(FROM forecasts WHERE detail IS NULL)", ("value",), task, horizons)
    return [replace(own, values=own.values[0]) for own in stored]


def read_forecast_columns(
    state: State, table: str, columns: Sequence[str], task: str, horizons: Sequence[int]
) -> list[StoredForecasts]:
    """The same from any table or subquery of forecasts. `columns` make a further, first axis."""
    where = f"WHERE task = $task AND horizon IN ({', '.join(str(int(horizon)) for horizon in horizons)})"
    with state.warehouse.reading() as session:
        query = f"SELECT subject, model, min(origin) AS origin FROM {table} {where} GROUP BY ALL"
        if not len(series := session.read(query, {"task": task})):
            return []
        subjects, models = encode(series["subject"])[0], encode(series["model"])[0]
        first = int(np.searchsorted(state.days, days_of(series["origin"]).min()))
        values = np.full((len(columns), len(horizons), len(state.days) - first, len(subjects), len(models)), np.nan)
        # Tables from a date or a horizon to its place are much quicker than a search for each of millions of rows.
        dates = np.arange(state.days[first], state.days[-1] + 1)
        day_places = np.searchsorted(state.days[first:], dates) * len(subjects)
        horizon_places = np.zeros(max(horizons) + 1, np.int64)
        horizon_places[list(horizons)] = np.arange(len(horizons)) * values[0, 0, ..., 0].size
        # A model at a time, and positions instead of names, so that the rows take less memory than their array.
        query = f"""SELECT origin, horizon, place, {", ".join(columns)} FROM {table}
                    JOIN (SELECT unnest($subjects) AS subject, unnest(range(len($subjects))) AS place) USING (subject)
                    {where} AND model = $model"""
        for position, model in enumerate(models):
            rows = session.read(query, {"task": task, "subjects": subjects, "model": model})
            places = day_places[rows["origin"].cast(pa.int32()).to_numpy() - dates[0].astype(np.int64)]
            places += horizon_places.take(rows["horizon"].to_numpy()) + rows["place"].to_numpy()
            for own, column in zip(values, columns, strict=True):
                own.reshape(-1, len(models))[:, position][places] = floats(rows[column])
    return [StoredForecasts(horizon, first, subjects, models, values[:, h]) for h, horizon in enumerate(horizons)]
