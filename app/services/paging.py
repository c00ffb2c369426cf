"""Paged lists."""

import sys
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

from pydantic import BaseModel, Field

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int
    limit: int
    offset: int


class Paging(BaseModel):
    limit: int = Field(default=100, ge=1, le=1000)
    offset: int = Field(default=0, ge=0, le=10**9)

    def wrap(self, items: Iterable[Item], total: int) -> Page[Item]:
        return Page(items=list(items), total=total, limit=self.limit, offset=self.offset)

    def cut(self, items: Sequence[Item]) -> Page[Item]:
        return self.wrap(items[self.offset : self.offset + self.limit], len(items))


EVERYTHING = Paging.model_construct(limit=sys.maxsize)  # past the limit on an API page
