"""What REDCap's data dictionary says about a field, as a file or from its API."""

import re
from collections.abc import Mapping

from app.formats.mapping.cells import code_key
from app.formats.table import Table, Variable, squash

# The API's key for each of the file's headers.
_KEYS = {
    "variablefieldname": "field_name",
    "fieldtype": "field_type",
    "fieldlabel": "field_label",
    "choicescalculationsorsliderlabels": "select_choices_or_calculations",
    "textvalidationtypeorshowslidernumber": "text_validation_type_or_show_slider_number",
    "textvalidationmin": "text_validation_min",
    "textvalidationmax": "text_validation_max",
    "identifier": "identifier",
}
_KEYS |= {squash(key): key for key in _KEYS.values()}
_NO_VALUE = {"descriptive": "a text to read", "file": "a file", "checkbox": "a set of boxes to tick"}
_VALIDATED_AS = {
    "date": "a date",
    "time": "a time of day",
    "email": "an e-mail address",
    "phone": "a telephone number",
    "zipcode|postalcode": "a postal code",
    "alpha_only": "letters",
    "ssn|mrn|vmrn": "an identifier",
}


def is_dictionary(table: Table) -> bool:
    return {"field_name", "field_type"} <= {_KEYS.get(squash(name)) for name in table.header}


def read_dictionary(table: Table) -> dict[str, Variable]:
    columns = {_KEYS[key]: at for at, name in enumerate(table.header) if (key := squash(name)) in _KEYS}
    fields = (dict(zip(columns, cells, strict=True)) for _, cells in table.read(list(columns.values())))
    return {field["field_name"]: describe_field(field) for field in fields}


def describe_field(field: Mapping[str, object]) -> Variable:
    def text(key: str) -> str:
        return str(field.get(key) or "").strip()

    kind, validation = text("field_type"), text("text_validation_type_or_show_slider_number")
    variable = Variable(text("field_label"), stated_by="the data dictionary")
    limits = [code_key(str(field.get(f"text_validation_{end}", ""))) for end in ("min", "max")]
    variable.low, variable.high = (None if isinstance(limit, str) else limit for limit in limits)
    if kind in ("radio", "dropdown", "checkbox"):
        pairs = (each.partition(",") for each in re.split(r"[|\n]", text("select_choices_or_calculations")))
        variable.choices = {code.strip(): label.strip() for code, _, label in pairs if code.strip()}
    apply_field_type(variable, kind, validation)
    variable.is_identifier = text("identifier").lower() == "y"
    return variable


def apply_field_type(variable: Variable, kind: str, validation: str) -> None:
    """REDCap's ODM names the same types in attributes of its own."""
    places = re.match(r"number_(\d)dp", validation)
    variable.step = 10.0 ** -int(places[1]) if places else 1.0 if validation in ("int", "integer") else None
    variable.not_measure = _NO_VALUE.get(kind) or next(
        (what for start, what in _VALIDATED_AS.items() if kind == "text" and re.match(start, validation)), ""
    )
    if kind == "slider":
        variable.low, variable.step = variable.low or 0.0, 1.0
        variable.high = 100.0 if variable.high is None else variable.high
    elif kind in ("yesno", "truefalse"):
        variable.choices = {"1": "Yes", "0": "No"} if kind == "yesno" else {"1": "True", "0": "False"}
