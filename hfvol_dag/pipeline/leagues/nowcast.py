"""The `nowcast` league: the models compared at one knot. The `nowcast_scores` view covers the others."""

from hfvol_dag.config import Settings
from hfvol_dag.evaluate.variance import score_variance
from hfvol_dag.models.panel import Field
from hfvol_dag.pipeline.forecasts import read_forecasts
from hfvol_dag.pipeline.inputs.realized import measure_input
from hfvol_dag.pipeline.league_step import League
from hfvol_dag.pipeline.rows import field_rows
from hfvol_dag.pipeline.state import State
from hfvol_dag.pipeline.step import Tables


def _leagues(settings: Settings) -> list[League]:
    target = measure_input(settings.models.measure)

    def score(state: State) -> Tables:
        subjects = tuple(state.warehouse.read("SELECT DISTINCT subject FROM nowcasts ORDER BY ALL")[0].to_pylist())
        outcomes = target.load(state, state.days).of(subjects)
        tables = {"variance_outcomes": field_rows(state.days, Field(outcomes, subjects), "subject")}
        for stored in read_forecasts(state, "nowcast", subjects, [0]):
            realized, days = outcomes[stored.first :], state.days[stored.first :]
            tables |= score_variance(stored.values, realized, days, subjects, stored.models, 0).tables()
        return tables

    return [League("nowcast", score, target.reads, ["variance_outcomes"])]


LEAGUES = _leagues
