"""`vsplit key`. A docstring is its command's help."""

import shlex
from pathlib import Path
from types import ModuleType
from typing import Annotated

from typer import Argument, Option, Typer

from vsplit.cli import show
from vsplit.cli.options import DEFAULT_MEMORY, ConfigPath, Json, Memory, Quiet
from vsplit.cli.session import perform
from vsplit.cli.text import say
from vsplit.errors import UsageError
from vsplit.results import NewKeyResult

HELP = """Make, add, remove and rotate keys.

\b
To have a recovery key:        key new, then key add.
To replace a key as routine:   key add, point the config at the new one, then key remove.
If a key may have been stolen: the same, and then key rotate. Whoever had the key
                               may have kept the table key that it opened.
"""

app = Typer(help=HELP, rich_markup_mode=None)


def _verbs() -> ModuleType:
    from vsplit.verbs import key

    return key


@app.command()
def new(
    file: Annotated[Path, Argument(metavar="FILE", help="Where to write it.")] = Path("vsplit.key"),
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write a new key to a file that only you can read."""

    def shown(result: NewKeyResult) -> None:
        say(f"Wrote the key {result.id} to {result.file}. Back it up now.")

    perform(lambda: _verbs().new_key(file), shown, as_json, quiet)


@app.command("list")
def list_keys(config: ConfigPath, as_json: Json = False, quiet: Quiet = False) -> None:
    """List the keys that open the table."""
    perform(lambda: _verbs().list_keys(config), show.keys, as_json, quiet)


@app.command()
def add(
    config: ConfigPath,
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="A file from `vsplit key new`.")] = None,
    env: Annotated[str | None, Option(metavar="NAME", help="An environment variable that holds the key.")] = None,
    command: Annotated[str | None, Option(metavar="'PROGRAM ...'", help="A command that prints the key.")] = None,
    kms: Annotated[str | None, Option(metavar="KEY", help="An AWS KMS key: its alias, ID or ARN.")] = None,
    profile: Annotated[str | None, Option(metavar="NAME", help="The AWS profile, for --kms.")] = None,
    region: Annotated[str | None, Option(metavar="NAME", help="The AWS region, for --kms.")] = None,
    endpoint_url: Annotated[str | None, Option(metavar="URL", help="A server other than AWS, for --kms.")] = None,
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Another option for --kms, such as role_arn. Repeatable.")
    ] = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Let another key open the table. Quick: it rewrites no rows."""
    if sum(way is not None for way in (file, env, command, kms)) != 1:
        raise UsageError("name the new key in one way: FILE, --env, --command or --kms.")
    try:
        words = None if command is None else shlex.split(command)
    except ValueError:
        raise UsageError("--command has a quote that is not closed.") from None
    key = {"file": file, "env": env, "command": words, "kms": kms}
    key |= {"profile": profile, "region": region, "endpoint_url": endpoint_url}
    if option and not kms:
        raise UsageError("--option goes with --kms.")
    key |= dict(map(_kms_option, option or ()))
    perform(lambda: _verbs().add_key(config, key), show.keys, as_json, quiet)


def _kms_option(text: str) -> tuple[str, str]:
    """A secret is not taken: the process list would show it, and the manifest could not keep it for a rotation."""
    from vsplit_connectors.stores.s3_options import KMS

    names = [option.name for option in KMS.options if not option.secret]
    name, _, value = text.partition("=")
    if name not in names or not value:
        raise UsageError(f"--option takes NAME=VALUE, with one of these names: {', '.join(names)}.")
    return name, value


@app.command()
def remove(
    config: ConfigPath,
    key_id: Annotated[str, Argument(metavar="ID", help="As `vsplit key list` shows it.", show_default=False)],
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Stop a key from opening the table. Quick: it rewrites no rows."""
    perform(lambda: _verbs().remove_key(config, key_id), show.keys, as_json, quiet)


@app.command()
def rotate(config: ConfigPath, memory: Memory = DEFAULT_MEMORY, as_json: Json = False, quiet: Quiet = False) -> None:
    """Rewrite all rows under a new table key, with new links. Your keys stay."""
    perform(lambda: _verbs().rotate_key(config, memory=memory), show.keys, as_json, quiet)
