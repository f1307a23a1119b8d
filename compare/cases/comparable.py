"""What comparisons, sweeps and their pages need of a case, beyond what its runs need."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from echelon_support.errors import InputError
from echelon_support.optimum import Optimum
from echelon_support.pages.page import Page
from echelon_support.records import ModelSize
from echelon_support.runs.case import Case, RunOptions, RunResult


class MilpBounds(NamedTuple):
    """What one piecewise solve shows about Z1', as a minimisation. An unknown end is infinite."""

    low: float
    high: float
    is_solved: bool  # if so, Z1' is `high`
    error_bound: float | None  # the most by which the chords underprice any solution


class Measured(NamedTuple):
    """A model that was left to the solver, its size, and its continuous relaxation's optimum."""

    result: RunResult
    size: ModelSize | None
    relaxation: float | None


class ModelChoice(NamedTuple):
    """The lists that `formulations` takes. None stands for all that apply."""

    method: Any
    formulation: Any
    encoding: Any
    cone_form: Any

    def listed(self, name: str, default: Iterable[str]) -> list[str]:
        """The names in one of the lists, which may be a text with commas."""
        names = default if getattr(self, name) is None else getattr(self, name)
        found = list(dict.fromkeys(names.split(",") if isinstance(names, str) else names))
        if not found:
            raise InputError(f"{name} must list at least one name")
        return found


class Wording(NamedTuple):
    """How pages speak of a kind of case. In `loss`, {} stands for the regret."""

    case: str
    solution: str
    value: str
    loss: str
    definitions: str


class Shown(NamedTuple):
    """What a comparison's page is about. `results` begins with the exact one."""

    title: str
    subject: str
    optimum: str  # Z1* or its range, as text
    is_proven: bool
    results: Sequence[RunResult]
    names: Sequence[str]  # of their models
    best: RunResult
    featured: RunResult | None  # the piecewise solve that is described in full


class Comparable(Case):
    """A case with exact and piecewise formulations, each given by the options of its run."""

    wording: ClassVar[Wording]
    exact_method: str  # the one that `compare` uses
    own_figures: ClassVar[tuple[str, ...]] = ()  # attributes of a result that join its row

    @abstractmethod
    def __init__(self, source: Any) -> None:
        """From what a user passed."""

    @staticmethod
    @abstractmethod
    def formulations(
        exact: Sequence[str], settings: Sequence[Mapping[str, Any]], limits: Mapping[str, Any]
    ) -> list[RunOptions]:
        """One for each exact method, and then the piecewise ones. Raises `InputError`."""

    @abstractmethod
    def solve_in_turn(
        self, formulations: Sequence[RunOptions], progress: bool
    ) -> tuple[list[RunResult], bool]:
        """The results so far, and whether Ctrl-C ended them. A refusal comes before any solve."""

    @staticmethod
    @abstractmethod
    def listed_models(choice: ModelChoice, options: Mapping[str, Any]) -> list[RunOptions]:
        """Those that the arguments of `formulations` ask for. Raises `InputError`."""

    @abstractmethod
    def require(self, options: RunOptions) -> None:
        """Raise `InputError` if this formulation cannot take the case."""

    @abstractmethod
    def measured(self, options: RunOptions, progress: bool) -> Measured:
        """Solve one of the `listed_models`, and its relaxation. The user's objects stay as is."""

    def adopt(self, best: RunResult) -> None:
        """Leave the user's own objects at the best result."""

    @staticmethod
    def title_of(exact: RunOptions) -> str:
        return exact.method

    @classmethod
    def model_name(cls, options: RunOptions, result: RunResult | None) -> str:
        """What `formulations` calls one of the `listed_models`."""
        is_exact = options.method != "piecewise"
        return cls.title_of(options) if is_exact else f"piecewise, {options.encoding}"

    @staticmethod
    def segments_of(result: RunResult) -> int | None:
        return result.settings.get("segments")

    @staticmethod
    @abstractmethod
    def milp_bounds(result: RunResult, optimum: Optimum) -> MilpBounds | None:
        """None if the solve reached no piecewise model."""

    @staticmethod
    def timing_of(result: RunResult) -> str | None:
        """What a piecewise solve's time is of: "plain" for the solver alone, or a method's name."""
        return None

    @staticmethod
    def differences(design: Any, best: Any) -> dict[str, Any]:
        """The columns that say how one result's design departs from the best."""
        return {}

    @staticmethod
    def own_columns(optimum: Optimum) -> dict[str, Any]:
        """Further columns that describe a case in a study."""
        return {}

    @staticmethod
    def own_facts(exact: RunResult) -> dict[str, Any]:
        """Further keys of a comparison's JSON."""
        return {}

    @staticmethod
    @abstractmethod
    def own_page(shown: Shown, source: Any) -> Page:
        """A comparison's page without the accuracy. Its finding states the optimum, or why none."""
