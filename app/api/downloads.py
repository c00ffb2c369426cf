"""Replies that a browser saves as a file."""

import os
import re
from collections.abc import Iterator
from typing import IO, Any

from fastapi import Response
from fastapi.responses import StreamingResponse

MEDIA_TYPES = {"csv": "text/csv", "xml": "application/xml", "zip": "application/zip"}
PIECE_BYTES = 2**18


def documented(*suffixes: str) -> dict[str, Any]:
    """The arguments that tell the OpenAPI document what a route gives."""
    content: dict[str, Any] = {MEDIA_TYPES[suffix]: {} for suffix in suffixes}
    return {"response_class": Response, "responses": {200: {"content": content}}}


def download(file: IO[bytes], title: str, suffix: str) -> Response:
    """Sends the whole file, and closes it."""

    def pieces() -> Iterator[bytes]:
        with file:
            file.seek(0)
            while piece := file.read(PIECE_BYTES):
                yield piece

    name = re.sub(r"[^A-Za-z0-9_-]+", "_", title)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}.{suffix}"',
        "Content-Length": str(file.seek(0, os.SEEK_END)),
    }
    return StreamingResponse(pieces(), 200, headers, MEDIA_TYPES[suffix])
