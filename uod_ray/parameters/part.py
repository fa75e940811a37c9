"""What the classes of parameters share: they are frozen, and each value has a range."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Share = Annotated[float, Field(ge=0, le=1)]
Proper = Annotated[float, Field(gt=0, lt=1)]
"""A share that is neither 0 nor 1."""
Positive = Annotated[float, Field(gt=0)]
Weight = Annotated[float, Field(ge=0, le=100)]
"""A factor or an exponent, which 0 turns off."""
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Number = Annotated[int, Field(ge=0, le=1_000_000)]
"""A count that may be 0."""


class Part(BaseModel):
    # Defaults are validated too, so that 4 and 4.0 give one key.
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, validate_default=True
    )
