"""The cases of a study."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from echelon_support.runs.case import Case


@dataclass(frozen=True)
class Suite:
    """Sources by unique name. `case_of` makes the case of a source and its name."""

    name: str
    members: Mapping[str, Any]
    case_of: Callable[[Any, str], Case]

    def cases(self) -> Iterator[Case]:
        """Each is made when its turn comes, so that only a few are in memory."""
        return (self.case_of(source, name) for name, source in self.members.items())


def unique(names: Iterable[str]) -> list[str]:
    """The names in order, with " (2)", " (3)" and so on after any that has come before."""
    labels: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for name in names:
        label = name
        while label in labels:
            repeats[name] += 1
            label = f"{name} ({repeats[name] + 1})"
        labels[label] = None
    return list(labels)
