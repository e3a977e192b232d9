"""The command line: parse, call, print. Each command imports what it needs, so that all start fast."""

import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import typer

from benchtools.cli import (
    bench_commands,
    budget_commands,
    lf_commands,
    lot_command,
    prediction_commands,
    run_commands,
    serve_command,
)
from benchtools.cli.options import new_app
from benchtools.cli.output import fail
from benchtools.errors import BenchtoolsError, InputError, Interrupted, in_words

app = new_app(
    "RF linearity measurement: OIP3, linearity factor, PIM and multicarrier C/I. Start with `benchtools demo`."
)
for command in (
    run_commands.demo,
    serve_command.serve,
    bench_commands.init,
    bench_commands.check,
    bench_commands.off,
    run_commands.run,
    run_commands.resume,
    run_commands.replay,
    lot_command.lot,
    run_commands.report,
    run_commands.analyze,
    run_commands.compare,
    run_commands.plot,
    prediction_commands.predict,
    prediction_commands.backoff,
    prediction_commands.optimize,
    prediction_commands.spec,
    prediction_commands.products,
):
    app.command()(command)
app.add_typer(budget_commands.app, name="budget")
app.add_typer(lf_commands.app, name="lf")
app.add_typer(bench_commands.sim_app, name="sim")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(metadata.version("rf-benchtools"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # The matrices here are small: threads cost more to start than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy console cannot show every name
            stream.reconfigure(errors="replace")
    as_json, command = "--json" in arguments, typer.main.get_command(app)
    try:
        with command.make_context("benchtools", arguments or ["--help"]) as context:
            command.invoke(context)
    except typer.Exit as done:
        sys.exit(done.exit_code)
    except (BenchtoolsError, Interrupted) as error:
        fail(error, as_json)
    except (KeyboardInterrupt, typer.Abort):
        fail(Interrupted("Stopped by Ctrl-C."), as_json)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        fail(InputError(in_words(error)), as_json)
    except Exception as error:
        if usage := getattr(error, "format_message", None):  # typer keeps its usage errors' class private
            path = getattr(getattr(error, "ctx", None), "command_path", "benchtools")
            fail(InputError(f"{usage()} See `{path} --help`."), as_json)
        if os.environ.get("BENCHTOOLS_DEBUG"):
            raise
        fail(BenchtoolsError(in_words(error)), as_json)
    sys.exit(0)
