"""Telling a file's format from its content."""

from app.definition import StudyDefinition
from app.formats.containers import archive, text
from app.formats.containers.datasets import Dataset, dataset_format
from app.formats.containers.delimited import open_delimited
from app.formats.containers.jsonfile import VisitArray, open_json
from app.formats.containers.parquet import is_parquet, open_parquet
from app.formats.containers.workbook import open_workbook
from app.formats.containers.xpt import is_xpt, open_xpt
from app.formats.layouts.headers import header_score
from app.formats.layouts.odm import open_odm
from app.formats.table import Progress, Table
from app.records import NotData, UnreadableFile

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or one with a password. Save it as xlsx or CSV",
    b"**COMPRESSED**": "a SAS CPORT file. Export it with the XPORT engine",
}


def as_xml(data: bytes, code_page: str | None) -> text.TextFile | None:
    if not data[:1024].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<") or dataset_format(data):
        return None
    return text.decode(data, code_page)


def open_file(data: bytes, definition: StudyDefinition, progress: Progress) -> list[Table] | VisitArray:
    for signature, advice in _UNSUPPORTED.items():
        if data.startswith(signature):
            raise UnreadableFile(f"The file is {advice}.")
    if data.startswith(b"%PDF"):
        raise NotData("The file is a PDF. Export the data as CSV.")
    if format := dataset_format(data):
        return [Dataset(format, data, definition.encoding).table()]
    if is_parquet(data):
        return [open_parquet(data)]
    if is_xpt(data):
        return [open_xpt(data, definition.encoding)]
    if archive.is_zip(data) and archive.is_workbook(archive.open_zip(data)):
        return open_workbook(data, definition.sheet, header_score(definition))
    if archive.is_zip(data) or archive.is_compressed(data):
        raise UnreadableFile("The file is an archive inside an archive. Unpack it first.")
    file = text.decode(data, definition.encoding)
    start = file.start().lstrip("\ufeff \t\r\n")
    if not start:
        raise NotData("The file is empty.")
    opened: Table | VisitArray
    if start[0] == "<":
        opened = open_odm(file, definition, progress)
    elif start[0] == "{" or (start[0] == "[" and not start[1:2].isalpha()):
        opened = open_json(data.decode(file.encoding))
    else:
        opened = open_delimited(file, header_score(definition))
    if isinstance(opened, VisitArray):
        return opened
    opened.notes += filter(None, [file.note])
    return [opened]
