"""What a run needs of the thing that it solves."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

# A frozen record with `method`, `time_limit`, `gap`, `cone_form`, and a `to_dict` of every setting.
RunOptions = Any
# A frozen record with the fields of `Run.row`, and `method`, `design`, `reasons`, `versions`,
# `settings`, `warnings` and `to_dict`.
RunResult = Any


class Case(ABC):
    """Something to solve under many options. It is pickled on its way to a worker."""

    @property
    @abstractmethod
    def name(self) -> str:
        """Tells it from the other cases of a study."""

    @property
    def size(self) -> str | None:
        """A label that cases of one size share."""
        return None

    @property
    def warnings(self) -> tuple[str, ...]:
        """From reading its data."""
        return ()

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The values that tell it from the other cases of one model. Each gets a column."""
        return {}

    @abstractmethod
    def fingerprint(self) -> str:
        """A hash of its data, the same in every process. `InputError` if they cannot be read."""

    @staticmethod
    @abstractmethod
    def prepare(options: RunOptions) -> None:
        """Load what these options need, so that a worker's first solve is timed like any other."""

    @abstractmethod
    def solve(self, options: RunOptions) -> RunResult:
        """A checked result. Infeasibility and limits are results too."""

    def neighbour(self, options: RunOptions) -> str | None:
        """The earlier case whose run with these options this one starts from, if any."""
        return None

    def solve_from(self, options: RunOptions, design: Any) -> RunResult:
        """As `solve`, beginning from the neighbour's design."""
        raise NotImplementedError

    def kept(self, result: RunResult) -> RunResult:
        """A worker's result as the study holds it in memory."""
        return result

    def to_plain(self, result: RunResult) -> dict[str, Any]:
        """The result as JSON can hold it."""
        return result.to_dict()

    @abstractmethod
    def from_plain(self, data: Mapping[str, Any]) -> RunResult:
        """The inverse of `to_plain`. The case that wrote `data` may have had other names."""
