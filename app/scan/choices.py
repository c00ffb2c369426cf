"""A proposal's choices in words, for the terminal, the report and the workbook."""

from app.console.phrases import columns_taken, count, endpoint_facts
from app.definition import StudyDefinition
from app.formats.proposal.results import Proposal


def choices(definition: StudyDefinition, proposal: Proposal | None, most: int = 1000) -> dict[str, list[str]]:
    """Lines by their heading. A list of names stops after `most`."""

    def some(names: list[str]) -> str:
        return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")

    endpoints = [
        f"{each.name}: {facts}" if (facts := endpoint_facts(each)) else each.name
        for each in definition.endpoints
    ]
    if proposal is None:
        return {"Endpoints": endpoints}
    counts = [
        count(proposal.subjects, "subject"),
        count(proposal.sites, "site"),
        count(proposal.visits, "visit"),
    ]
    sections = {
        "Read": [f"{proposal.format}: {', '.join(counts)}", columns_taken(proposal.columns)],
        "Endpoints": endpoints,
        "Left out": [f"{some(names)}: {reason}" for reason, names in proposal.left_out_by_reason().items()],
        "To check": proposal.questions,
    }
    return {heading: lines for heading, lines in sections.items() if any(lines)}
