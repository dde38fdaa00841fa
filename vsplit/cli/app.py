"""The commands, in the order in which the help lists them."""

from typing import Annotated

from typer import Exit, Option, Typer

from vsplit import __version__
from vsplit.cli import audit, commands, init, key, query, repair

# Plain help: rich would double the time that `vsplit --help` takes.
app = Typer(
    rich_markup_mode=None, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"vsplit {__version__}")
        raise Exit


@app.callback()
def _vsplit(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Split a table across storage providers so that none sees an identifying combination of columns."""


for _command in (
    init.init,
    commands.plan,
    commands.run,
    commands.publish,
    commands.verify,
    commands.join,
    query.query,
    audit.audit,
    commands.erase,
    commands.compact,
    repair.repair,
    commands.status,
):
    app.command()(_command)
app.add_typer(key.app, name="key")
