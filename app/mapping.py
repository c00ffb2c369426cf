"""The parts of a study definition that say how exported files map to visits."""

from pydantic import BaseModel


class EndpointMapping(BaseModel):
    source: str | None = None


class FileMapping(BaseModel):
    pass
