"""Opening gzip, zlib and zip within the limit on decompressed size."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from app.formats import limits
from app.records import UnreadableFile

_CHUNK = 2**20
_GZIP = b"\x1f\x8b"
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_compressed(data: bytes) -> bool:
    return data.startswith((_GZIP, b"x\x01", b"x\x5e", b"x\x9c", b"x\xda"))


def open_zip(data: bytes) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except ZIP_ERRORS as error:
        raise UnreadableFile("The zip or xlsx file is damaged or cut short. Save it again.") from error
    limits.check(
        sum(entry.file_size for entry in archive.infolist()), limits.MAX_EXPANDED_BYTES, limits.EXPANDED
    )
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist()


def unpack(name: str, data: bytes) -> list[tuple[str, bytes]]:
    """The files inside one layer of compression, or the file itself."""
    if is_compressed(data):
        size = 0
        for piece in _inflate(data):  # Measured first, so that a bomb never takes memory.
            size += len(piece)
            limits.check(size, limits.MAX_EXPANDED_BYTES, limits.EXPANDED)
        expanded = io.BytesIO()
        expanded.writelines(_inflate(data))
        return [(name, expanded.getvalue())]
    if not is_zip(data) or is_workbook(archive := open_zip(data)):
        return [(name, data)]
    entries = [entry for entry in archive.infolist() if not _is_clutter(entry)]
    limits.check(len(entries), limits.MAX_FILES, "files")
    try:
        return [(entry.filename, archive.open(entry).read(entry.file_size + 1)) for entry in entries]
    except ZIP_ERRORS as error:
        raise UnreadableFile("The zip file is damaged or has a password. Send its files instead.") from error


def _is_clutter(entry: zipfile.ZipInfo) -> bool:
    hidden = any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(entry.filename).parts)
    return hidden or entry.filename.lower().endswith(("/", "thumbs.db", "desktop.ini"))


def _inflate(data: bytes) -> Iterator[bytes]:
    stream = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        for start in range(0, len(data), _CHUNK // 16):
            pending = data[start : start + _CHUNK // 16]
            while pending:
                if stream.eof:  # gzip files may be joined end to end
                    stream = zlib.decompressobj(_GZIP_OR_ZLIB)
                yield stream.decompress(pending, _CHUNK)
                pending = stream.unused_data if stream.eof else stream.unconsumed_tail
        yield stream.flush()
    except zlib.error as error:
        raise UnreadableFile("The compressed file is damaged. Export it again.") from error
    if not stream.eof:
        raise UnreadableFile("The compressed file is cut short. Export it again.")
