"""Walking JSON one element at a time, so that a large file never becomes one large tree."""

import json
import re
from collections.abc import Iterator
from typing import Any

from app.formats import limits
from app.formats.table import quoted
from app.records import FileTooLarge, UnreadableFile

_SPACE = re.compile(r"[\s\ufeff\x1a]+")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        for key, value in pairs:
            if members[key] != value:
                raise ValueError(f"the key {quoted(key)} appears twice in one object")
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_object)


class JsonStream:
    def __init__(self, text: str, position: int = 0) -> None:
        self.text = text
        self.position = position

    def peek(self) -> str:
        """The next character that is not white space, or nothing at the end."""
        character = self.text[self.position : self.position + 1]
        if "!" <= character <= "~" or not (space := _SPACE.match(self.text, self.position)):
            return character
        self.position = space.end()
        return self.text[self.position : self.position + 1]

    def value(self) -> Any:
        self.peek()
        try:
            value, self.position = _DECODER.raw_decode(self.text, self.position)
        except RecursionError:
            raise FileTooLarge("The JSON is nested hundreds of levels deep, which no export is.") from None
        except json.JSONDecodeError as error:
            self.position = error.pos
            raise self._malformed(error.msg.removesuffix(" at").lower()) from None
        except ValueError as error:
            raise self._malformed(str(error)[:120]) from None
        return value

    def elements(self) -> Iterator[Any]:
        """The elements of the array that starts here."""
        for _ in self._members("[", "]"):
            yield self.value()

    def each_key(self) -> Iterator[str]:
        """The keys of the object that starts here. The caller consumes each one's value."""
        for _ in self._members("{", "}"):
            if self.peek() != '"':
                raise self._malformed("expecting a key in double quotes")
            key = self.value()
            self._take(":")
            yield key

    def lines(self) -> Iterator[Any]:
        """The values from here to the end, as NDJSON holds them."""
        count = 0
        while self.peek():
            limits.check(count := count + 1, limits.MAX_ROWS, "rows")
            yield self.value()

    def finish(self) -> None:
        if self.peek():
            raise self._malformed("more text follows the end")

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        self._take(opening)
        count = 0
        while self.peek() != closing:
            if count:
                self._take(",")
            limits.check(count := count + 1, limits.MAX_ROWS, "rows")
            yield
        self._take(closing)

    def _take(self, mark: str) -> None:
        if self.peek() != mark:
            raise self._malformed(f"expecting {mark!r}")
        self.position += 1

    def _malformed(self, cause: str) -> UnreadableFile:
        cause = cause if self.peek() else "the file is cut short"
        line = self.text.count("\n", 0, self.position) + 1
        column = self.position - self.text.rfind("\n", 0, self.position)
        return UnreadableFile(f"The JSON is malformed at line {line}, column {column}: {cause}.")
