"""The commands, and errors as messages and exit codes."""

import logging
import sys
from dataclasses import replace
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from echelon_cli import files, planning, solving, studies
from echelon_cli.exit_codes import BAD_INPUT, FAILED
from echelon_cli.output import say, silence
from echelon_support.errors import InputError, Problem, SolveError
from echelon_support.hints import CommandFlags, addressed, addressing
from echelon_support.versions import versions

UNBREAKABLE_HYPHEN = "\u2011"


class _Command(TyperCommand):
    """Help without Python's types, and with no line that ends inside a value like service-level."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for kind in ("argument", "option"):
            own = (
                p.get_help_record(ctx) for p in self.get_params(ctx) if p.param_type_name == kind
            )
            rows = [
                (name.partition(" <")[0], text.replace("-", UNBREAKABLE_HYPHEN))
                for name, text in filter(None, own)
            ]
            if rows:
                with formatter.section(f"{kind.title()}s"):
                    formatter.write_dl(rows)

    def get_help(self, ctx: Any) -> str:
        return super().get_help(ctx).replace(UNBREAKABLE_HYPHEN, "-")

    def invoke(self, ctx: Any) -> Any:
        known = {flag for each in ctx.parent.command.commands.values() for flag in flags_in(each)}
        with addressing(CommandFlags(flags_in(self), known)):
            try:
                return super().invoke(ctx)
            except InputError as error:
                problems = (replace(each, cause=addressed(each.cause)) for each in error.problems)
                raise InputError(*problems) from error
            except SolveError as error:
                raise SolveError(addressed(str(error))) from error
            except MemoryError:
                _fail([addressed('out of memory; method="decomposition" needs the least')], FAILED)


def flags_in(command: Any) -> dict[str, str]:
    """Each flag of a parser, with its help."""
    options = (each for each in command.params if each.param_type_name == "option")
    return {flag: each.help or "" for each in options for flag in each.opts + each.secondary_opts}


app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # its boxes cut long flags short at 80 columns
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(solving.compare, solving.solve, solving.evaluate, solving.simulate),
    *(files.check, files.template, planning.scenarios, planning.sensitivity, planning.frontier),
    *(studies.sweep, studies.study, studies.experiment, files.generate),
    *(studies.formulations, files.export),
):
    app.command(cls=_Command, short_help=str(command.__doc__).partition("\n")[0])(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"echelon-conic {versions()['echelon-conic']}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Design a four-echelon supply network with inventory costs in the objective."""


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"warning: {record.getMessage()}", stderr=True)


_WARNINGS = _Warnings()


def _fail(lines: list[str], code: int) -> NoReturn:
    for line in lines:
        say(f"error: {line}", "bold red", stderr=True)
    sys.exit(code)


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("instances").addHandler(_WARNINGS)
    try:
        app(prog_name="echelon")
    except InputError as error:
        _fail(error.summary(), BAD_INPUT)
    except SolveError as error:
        _fail([str(error), "no figure of this run can be trusted"], FAILED)
    except OSError as error:  # outside our own files: the help's output, a cache, a scratch file
        silence(sys.stdout)
        _fail(
            [str(Problem(error.strerror or str(error), error.filename and str(error.filename)))],
            BAD_INPUT,
        )
