"""How a command's result reaches the user: the terminal or JSON, files, and the exit code."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from textwrap import TextWrapper
from typing import Any, TextIO, TypeVar

import typer
from rich import box, table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from compare import save_figures, write_report
from compare.cases import kind_of
from echelon_cli.exit_codes import BAD_INPUT, FAILED, INFEASIBLE, INTERRUPTED, NO_DESIGN
from echelon_support.atomic import writing
from echelon_support.errors import InputError, Problem, printable
from echelon_support.hints import addressed
from echelon_support.pages.fitting import fitted
from echelon_support.pages.tables import Table
from echelon_support.pages.writing import check_targets
from echelon_support.problems import is_nl_file, refuse_problems
from echelon_support.runs.case import RunResult
from echelon_support.runs.records import Batch
from echelon_support.statuses import Status, StopReason
from instances import Instance, load_instance
from instances.loading import Source, design_and_warnings, refuse_overwrite

Record = TypeVar("Record")
COLUMN_GAP = 2
CODES = {  # a study without an answer exits with the first that any of its runs has
    Status.NO_DESIGN: NO_DESIGN,
    Status.NO_SOLUTION: NO_DESIGN,
    Status.INFEASIBLE: INFEASIBLE,
    Status.UNBOUNDED: INFEASIBLE,
    Status.FAILED: FAILED,
}


@dataclass(frozen=True)
class Output:
    """The flags --json, --report, --figures and --strict, and --out where a command has it."""

    as_json: bool
    report: Path | None = None
    figures: Path | None = None
    strict: bool = False
    out: Path | None = None

    def spare(self, *inputs: Source | None) -> None:
        """Raise `InputError` if a file would be written where it must not be."""
        check_targets(self.report, self.figures)
        networks = [source for source in inputs if source and not is_nl_file(source)]
        for target in filter(None, (self.report, self.figures)):
            refuse_overwrite(target, *networks)

    def network(self, source: Source, *designs: str | Path | None) -> Instance:
        """With --strict, a warning about one of its `designs` is an error too."""
        refuse_problems(source)
        self.spare(*designs, source)
        network = load_instance(source, strict=self.strict)
        for design in filter(None, designs if self.strict else ()):
            if warnings := design_and_warnings(design, network, quiet=True)[1]:
                raise InputError(*warnings)
        return network

    def case(self, source: str) -> Source:
        """The network, or else the path of an .nl file."""
        if not is_nl_file(source):
            return self.network(source)
        self.spare()
        return self.vet(source)

    def vet(self, source: Source) -> Source:
        """`source`, for a function that reads it itself. With --strict it is first read here."""
        if self.strict and is_nl_file(source):
            if warnings := kind_of(source)(source).warnings:
                raise InputError(*warnings)
        elif self.strict:
            load_instance(source, strict=True)
        return source

    def deliver(
        self,
        run: Callable[[], Record],
        show: Callable[[Record], None],
        network: Source | None = None,
    ) -> Record:
        """Neither an unwritable file nor a closed pipe loses what `run` returns."""
        problems: list[Problem] = []
        try:
            record = run()
        except InputError as error:
            if error.result is None:
                raise
            record, problems = error.result, list(error.problems)

        def attempt(write: Callable[..., object], *arguments: Any) -> None:
            try:
                write(record, *arguments)
            except InputError as error:
                problems.extend(error.problems)

        try:
            attempt(_print_record if self.as_json else show)
        finally:
            if self.report:
                attempt(write_report, self.report, network)
            if self.figures:
                attempt(save_figures, self.figures, network)
            if problems:
                raise InputError(*problems)
        if isinstance(record, Batch) and not self.as_json:
            self._say_what_is_saved()
        return record

    def _say_what_is_saved(self) -> None:
        if self.out:
            say(f"Tables and report.html are in {self.out}")
        if written := [str(path) for path in (self.report, self.figures) if path]:
            say(f"Wrote {' and '.join(written)}")
        elif not self.out:
            say("Nothing was saved: give --out DIR.")


def exit_with(result: RunResult, interrupted: bool = False) -> typer.Exit:
    if interrupted or result.stopped_by == StopReason.INTERRUPT:
        return typer.Exit(INTERRUPTED)
    return typer.Exit(CODES.get(result.status, 0))


def exit_with_batch(batch: Batch) -> typer.Exit:
    """Failed runs do not fail a study that has an answer; a contradicted proof does."""
    statuses = {run.status for run in batch.runs}
    if batch.interrupted:
        return typer.Exit(INTERRUPTED)
    if batch.counts()["disagreements"]:
        return typer.Exit(FAILED)
    if statuses & {Status.OPTIMAL, Status.FEASIBLE}:
        return typer.Exit(0)
    if not any(run.key for run in batch.runs):
        return typer.Exit(BAD_INPUT)
    return typer.Exit(next((code for status, code in CODES.items() if status in statuses), FAILED))


def console(*, stderr: bool = False) -> Console:
    """A console on which markup and emoji codes in users' names stay text."""
    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = max(plain.width, 160)  # a pipe has no edge at which to cut numbers
    return plain


def print_json(data: Mapping[str, Any]) -> None:
    with _printing():
        typer.echo(json.dumps(data, allow_nan=False))


def _print_record(record: Any) -> None:
    print_json(record.to_dict())


@contextmanager
def _printing(*, stderr: bool = False) -> Iterator[None]:
    """Output that cannot be written is an error. A log that cannot must not end the run."""
    try:
        yield
    except BrokenPipeError:  # the reader has seen enough, which Typer knows
        raise
    except OSError:
        silence(sys.stderr if stderr else sys.stdout)
        if not stderr:
            with writing("standard output"):
                raise


def silence(stream: TextIO) -> None:
    """Drop what a failed stream still holds, which Python would try again on the way out."""
    with suppress(OSError, ValueError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    """Lines break between words on a terminal. In a pipe each stays whole, for grep."""
    screen, lines = console(stderr=stderr), printable(text).split("\n")
    if screen.is_terminal:
        wrapper = TextWrapper(screen.width, break_long_words=False, break_on_hyphens=False)
        lines = [wrapper.fill(line) for line in lines]
    with _printing(stderr=stderr):
        screen.print("\n".join(lines), style=style, soft_wrap=True)


def say_each(lines: Iterable[str], prefix: str = "", style: str = "") -> None:
    """Remarks, such as notes and reasons, whose advice may name options."""
    for line in lines:
        say(prefix + addressed(line), style)


def print_table(shown: Table) -> None:
    """A report's table, unless it is empty. In a terminal, words come before numbers."""
    if not shown.rows:
        return
    say(f"\n{shown.title}", "bold")
    screen = console()
    shown, parts = fitted(shown, cell_len, screen.width, COLUMN_GAP)
    columns = shown.columns
    for number, part in enumerate(parts):
        order = sorted(
            part, key=lambda at: at > 0 and bool(columns[at].spell) > columns[at].is_label
        )
        grid = table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
        )
        for at in order:
            side: Any = "right" if columns[at].spell else "left"
            grid.add_column(columns[at].heading, justify=side, overflow="fold", width=int(part[at]))
        for row in shown.cells():
            grid.add_row(*(Text(row[at].text) for at in order))
        with _printing():
            screen.print(*[""] * (number > 0), grid)
    if shown.caption:
        say(shown.caption, "dim")
