"""The parts of a study definition that say how exported files map to visits."""

import codecs
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Text = Annotated[str, Field(min_length=1, max_length=500)]
Code = Annotated[str, Field(max_length=500)] | float
RowFilter = dict[Text, Code | list[Code]]
Repeats = Literal["refuse", "mean", "median", "first", "last", "min", "max"]


def as_list(value: str | list[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else list(value or ())


class EndpointMapping(BaseModel):
    source: Text | list[Text] | None = Field(
        default=None,
        description="The column, item or parameter code that holds this endpoint in files, or several if "
        "forms name it differently. The endpoint's own name is tried as well.",
        examples=["ACTOT"],
    )
    where: RowFilter = Field(
        default_factory=dict,
        description="Read this endpoint only from rows whose columns hold one of these values.",
        examples=[{"VSPOS": "SUPINE"}],
    )
    repeats: Repeats | None = Field(
        default=None, description="How this endpoint's repeat readings combine. Default: the study's rule."
    )
    codes: dict[Text, float] = Field(
        default_factory=dict,
        description="Numbers for answers that files hold as words.",
        examples=[{"Clear": 0, "Almost clear": 1}],
    )
    missing_codes: list[Code] = Field(
        default_factory=list, description="Cells that mean no value of this endpoint.", examples=[[99]]
    )
    unit: Text | None = Field(default=None, description="The study's unit.", examples=["kg"])
    unit_factors: dict[Text, Annotated[float, Field(gt=0)]] = Field(
        default_factory=dict,
        description="What to multiply a value in another unit by. Any other unit is refused.",
        examples=[{"lb": 0.4536}],
    )


class Columns(BaseModel):
    """Columns or ODM items to use where the standard names are absent or wrong."""

    model_config = ConfigDict(extra="forbid")

    subject: Text | None = None
    site: Text | None = None
    visit: Text | None = Field(default=None, description="The visit's name.")
    time: Text | None = Field(
        default=None, description="Time from baseline, in the unit that the header names, else the study's."
    )
    study_day: Text | None = Field(default=None, description="Day 1 is the baseline; there is no day 0.")
    date: Text | list[Text] | None = Field(
        default=None, description="The visit's date, or several if each form has its own."
    )
    baseline_date: Text | None = Field(default=None, description="The subject's date of time 0.")
    parameter: Text | None = Field(default=None, description="In a long table, what each row measures.")
    value: Text | None = Field(default=None, description="In a long table, the result.")

    def names(self) -> list[str]:
        return [name for value in self.model_dump().values() for name in as_list(value)]


class FileMapping(BaseModel):
    columns: Columns = Field(default_factory=Columns)
    ignore_columns: list[Text] = Field(
        default_factory=list, description="Columns that are not what their names suggest, and are never read."
    )
    subjects_per_site: bool = Field(
        default=False, description="Each site numbers its own subjects, so they are stored as `SITE-SUBJECT`."
    )
    time_from: Literal["auto", "time", "study_day", "visit", "date"] = Field(
        default="auto", description="What gives a row's time. `auto` takes the first of these that it has."
    )
    visit_names: bool = Field(
        default=True, description="False ignores files' visit names, so that time alone identifies a visit."
    )
    where: RowFilter = Field(
        default_factory=dict,
        description="Read only the rows whose columns hold one of these values.",
        examples=[{"SAFFL": "Y"}],
    )
    exclude: RowFilter = Field(
        default_factory=dict,
        description="Skip the rows in which any of these columns holds one of these values.",
        examples=[{"VISIT": ["RETRIEVAL"]}],
    )
    missing_codes: list[Code] = Field(
        default_factory=list, description="Cells that mean no value.", examples=[["UNK", -999]]
    )
    censored: Literal["refuse", "skip", "limit"] = Field(
        default="refuse", description="What a result such as `<5` gives: an error, no value, or 5."
    )
    repeats: Repeats = Field(
        default="refuse", description="How different readings of one endpoint at one visit combine."
    )
    blanks: Literal["keep", "clear"] = Field(
        default="keep", description="What an empty cell or missing code does to a value stored earlier."
    )
    decimal_mark: Literal[".", ","] | None = Field(
        default=None, description="Settles numbers such as 1,234 where the file does not."
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        default=None, description="Settles dates such as 03/04/2026 where the file does not."
    )
    encoding: Text | None = Field(
        default=None, description="The code page of files that are not Unicode.", examples=["cp1250"]
    )
    sheet: Text | None = Field(
        default=None, description="The workbook sheet to read. Default: every visible sheet with visits."
    )

    @field_validator("encoding")
    @classmethod
    def _is_code_page(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            if b"subject,1".decode(name) == "subject,1":
                return codecs.lookup(name).name
        except (LookupError, ValueError):
            pass
        raise ValueError("must name a code page, such as cp1252 or shift_jis")
