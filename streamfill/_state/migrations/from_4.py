"""Version 5 gives some of the parts of `Auto` other names."""

from ..._types import Array, Json

_RENAMED = {
    "company.absence": "neighbours.usual_missing",
    "company.lonely": "neighbours.gap_absence",
    "company.": "neighbours.",
    "guard.thrown": "guard.contaminated",
    "rests.awake": "schedule.deviating",
    "rests.restless": "schedule.deviations",
    "rests.": "schedule.",
    "screen.void": "screen.stale",
}


def upgrade(header: Json, arrays: dict[str, Array]) -> dict[str, Array]:
    for before, after in _RENAMED.items():
        arrays = {name.replace(before, after): array for name, array in arrays.items()}
    return arrays
