"""The base of every table in `hfvol.toml`."""

from pydantic import AfterValidator, BaseModel, ConfigDict

ASCENDING = AfterValidator(lambda values: tuple(sorted(set(values))))  # for a list whose order says nothing


class Section(BaseModel):
    """Immutable, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True)
