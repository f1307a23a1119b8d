"""The service figures of several variants, measured at one distance."""

from collections.abc import Sequence
from typing import Any

from echelon.planning.answers import Answer

SERVICE_COLUMNS = ("mean_distance", "within_distance", "share_within")
TELLING_SHARE = 0.8  # a distance that covers about this much lets designs differ both ways


def service_rows(answers: Sequence[Answer]) -> list[dict[str, Any]]:
    """The SERVICE_COLUMNS of each answer, empty where it has no design or no distances."""
    distance, rows = _common_distance(answers), []
    for answer in answers:
        row = dict.fromkeys(SERVICE_COLUMNS)
        if answer.best and answer.best.service:
            row["mean_distance"] = answer.best.service.mean_distance
            if distance is not None:
                row |= {"within_distance": distance, "share_within": answer.share_within(distance)}
        rows.append(row)
    return rows


def _common_distance(answers: Sequence[Answer]) -> float | None:
    """The first service distance that is set, or else a round one that suits the first design."""
    for answer in answers:
        if answer.instance.service_distance is not None:
            return answer.instance.service_distance
    for answer in answers:
        if answer.best and answer.best.service and (within := answer.best.service.within):
            return min(within, key=lambda row: abs(row.share - TELLING_SHARE)).distance
    return None
