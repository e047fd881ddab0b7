"""`[ridge]` and `[models]`: windows, horizons and the models that compete."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from hfvol_dag.config.section import ASCENDING, Section

Horizon = Annotated[int, Field(ge=1, le=250)]
Window = Annotated[int, Field(ge=30)]


class Ridge(Section):
    window: Window = 750
    windows: dict[str, Window] = Field(default_factory=dict)  # by factor, where it differs from `window`
    correction: Literal["out_of_fold", "in_sample"] = "out_of_fold"
    min_coverage: float = Field(0.95, gt=0, le=1)


class Models(Section):
    window: Window = 750
    horizons: Annotated[tuple[Horizon, ...], ASCENDING] = Field((1, 5, 22), min_length=1)
    refit_months: PositiveInt = 1
    include: tuple[str, ...] | None = None
    measure: str = "rv"  # the realized variance that drives the models that take one
