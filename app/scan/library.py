"""The functions of the `visitscreen` package."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from app.formats.proposal.results import Proposal
from app.scan.results import Scan
from app.scan.sources import Material, Source, Study, read_sources


def scan(
    *data: "Source | Sequence[Source]",
    study: "Study | None" = None,
    endpoints: Collection[str] = (),
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Callable[[float, str], None] | None = None,
) -> Scan:
    """Fit a model to a trial's visits, and rank the values that are likeliest to be entry errors.

    Args:
        data: Paths or pandas DataFrames, one by one or in a list: an export, with any companions such as
            DM or a data dictionary.
        study: A study definition, as a path to its JSON, a dict or a `StudyDefinition`. By default it is
            worked out from the data, and the result's `proposal` says how.
        endpoints: The names of the only endpoints to scan.
        settings: Parts of a definition that overrule the rest, such as `{"time_unit": "week"}`.
        seed: The same data and seed give the same result.
        progress: Called with the share that is done, from 0 to 1, and the present stage.

    Raises:
        ScanError: The data cannot be read without guessing, or are too few to fit.
        OSError: A file cannot be opened.
    """
    from app.scan.examining import examine  # the sampler is loaded only when it is needed

    return examine(_read(data, study, settings, endpoints), seed, progress or (lambda done, stage: None))


def propose(
    *data: "Source | Sequence[Source]",
    endpoints: Collection[str] = (),
    settings: Mapping[str, Any] | None = None,
) -> Proposal:
    """The definition that `scan` would use, with what it leaves out and why. Nothing is fitted."""
    proposal = _read(data, None, settings, endpoints).proposal
    assert proposal, "with no study, there is a proposal"
    return proposal


def _read(
    data: Sequence[Any], study: "Study | None", settings: Mapping[str, Any] | None, endpoints: Collection[str]
) -> Material:
    sources = [source for each in data for source in (each if isinstance(each, list | tuple) else [each])]
    return read_sources(
        sources, study, settings or {}, [endpoints] if isinstance(endpoints, str) else endpoints
    )
