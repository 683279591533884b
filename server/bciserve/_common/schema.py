"""The base of everything that is stored in a manifest."""

from pydantic import BaseModel, ConfigDict


class Schema(BaseModel):
    """Immutable, finite, and strict about unknown fields, which could change a result unseen."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
