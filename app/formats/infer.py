"""The proposed definition of one file, without its reasons."""

from app.definition import StudyDefinition
from app.formats.proposal import propose


def infer_definition(data: bytes) -> StudyDefinition:
    return propose([("", data)])[0].definition
