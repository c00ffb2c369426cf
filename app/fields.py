"""Field types shared by the study definition and the requests, with their limits."""

import re
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_NAME_LENGTH = 200
MAX_VALUE = 1e15
MAX_TIME = 1e6
MAX_VISITS_PER_SUBJECT = 2000
NAME_PATTERN = r"^[^\x00-\x1f\x7f]+$"

# Strict, so that 7 never passes for the subject "007" nor true for the value 1.
Name = Annotated[str, Field(strict=True, min_length=1, max_length=MAX_NAME_LENGTH, pattern=NAME_PATTERN)]
Comment = Annotated[str, Field(strict=True, max_length=2000, pattern=r"^[^\x00]*$")]
Reason = Annotated[Comment, Field(pattern=r"^[^\x00]*[^\x00\s][^\x00]*$", description="For the audit trail")]
Value = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-MAX_VALUE, le=MAX_VALUE)]
Time = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-MAX_TIME, le=MAX_TIME)]
Level = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, lt=1)]

_UNSTORABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")


def is_name(text: str) -> bool:
    return 0 < len(text) <= MAX_NAME_LENGTH and not _UNSTORABLE.search(text)


class Input(BaseModel):
    """A request body. A misspelt field is refused rather than ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
