"""The auto rule's phases as JSON values."""

import math
from typing import Any

from streamci.procedures.auto.phases import AutoPhase, Counting, Pilot, PlannedRound, Scouting, Watching
from streamci.rules.auto.assumption import Sizing
from streamci.samples import moments
from streamci.spans import Span


def saved(end: AutoPhase) -> dict[str, Any] | None:
    match end:
        case Scouting():
            return {"phase": "scouts"}
        case Pilot(total, size, samples):
            return {"phase": "pilot", "total": total, "size": size, "samples": moments.saved(samples)}
        case Counting(size, spans):
            return {"phase": "count", "size": size, "spans": spans and list(map(_saved_span, spans))}
        case PlannedRound():
            return {
                "phase": "budget" if end.pilot is None else "round",
                "total": end.total,
                **{name: (part := getattr(end, name)) and moments.saved(part) for name in _ROUND_PARTS},
                "sizings": end.sizings,
                "spans": list(map(_saved_span, end.spans)),
                "stop": end.stop,
            }
    return None


def restored(fields: dict[str, Any] | None, width: int) -> AutoPhase:
    if fields is None:
        return Watching()
    match fields["phase"]:
        case "scouts":
            return Scouting()
        case "pilot":
            return Pilot(fields["total"], fields["size"], moments.restored(fields["samples"], width))
        case "count":
            return Counting(fields["size"], fields["spans"] and tuple(map(_restored_span, fields["spans"])))
    pilot, past, samples, earlier = (moments.restored(fields[name], width) for name in _ROUND_PARTS)
    if len(fields["sizings"]) != len(fields["spans"]) or not fields["spans"]:
        raise ValueError("a round needs a size and an interval for each estimate")
    return PlannedRound(
        fields["total"],
        {"round": pilot, "budget": None}[fields["phase"]],
        past,
        samples,
        tuple(Sizing(*each) for each in fields["sizings"]),
        tuple(each and _restored_span(each) for each in fields["spans"]),
        earlier,
        fields["stop"],
    )


_ROUND_PARTS = ("pilot", "past", "samples", "earlier")


def _saved_span(span: Span | None) -> list[float | None] | None:
    return span and [end if math.isfinite(end) else None for end in span]


def _restored_span(ends: list[float | None]) -> Span:
    low, high = ends
    return Span(-math.inf if low is None else low, math.inf if high is None else high)
