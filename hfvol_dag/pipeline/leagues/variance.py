"""The `variance` and `factor_variance` leagues."""

import numpy as np

from hfvol_dag.config import Settings
from hfvol_dag.evaluate.league import Scorecard
from hfvol_dag.evaluate.variance import forward_mean, scaled_measure, score_variance
from hfvol_dag.models.panel import Field
from hfvol_dag.pipeline.forecasts import read_forecasts
from hfvol_dag.pipeline.inputs.daily import FACTOR_PROXY
from hfvol_dag.pipeline.inputs.proxy import load_parts, proxy_input
from hfvol_dag.pipeline.league_step import League
from hfvol_dag.pipeline.rows import field_rows
from hfvol_dag.pipeline.state import State
from hfvol_dag.pipeline.step import Tables


def symbol_outcomes(state: State) -> Field:
    """The daily proxy. Where no overnight return is known, a scaled measure is less noisy than a squared return."""
    parts = load_parts(state, state.days)
    scaled = scaled_measure(parts.measure, parts.squared_return)
    use_scaled = np.isnan(parts.squared_overnight) & ~np.isnan(parts.has_close + parts.squared_return + scaled)
    return Field(np.where(use_scaled, scaled, parts.proxy), parts.symbols)


def _score(state: State, task: str, outcomes: Field) -> Tables:
    card = Scorecard()
    for stored in read_forecasts(state, task, outcomes.labels, state.settings.models.horizons):
        realized = forward_mean(outcomes.values[stored.first :], stored.horizon)
        origins = state.days[stored.first :]
        card.extend(score_variance(stored.values, realized, origins, outcomes.labels, stored.models, stored.horizon))
    return card.tables() | {"variance_outcomes": field_rows(state.days, outcomes, "subject")}


def _leagues(settings: Settings) -> list[League]:
    def symbols(state: State) -> Tables:
        return _score(state, "variance", symbol_outcomes(state))

    def factors(state: State) -> Tables:
        return _score(state, "factor_variance", FACTOR_PROXY.load(state, state.days))

    return [
        League("variance", symbols, proxy_input(settings).reads, ["variance_outcomes"]),
        League("factor_variance", factors, FACTOR_PROXY.reads, ["variance_outcomes"]),
    ]


LEAGUES = _leagues
