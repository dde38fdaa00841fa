"""`vsplit init` writes a starter config for a source.

options       checks and writes the source options that were given
folder        finds the tables in a folder
database      finds the tables in a database
member        names each of them
study         reads one of them
headless      notices a first row that is data
sample        reads the first cells of each column
identifiers   guesses what each column says about a person, by the next three
vocabulary    finds the words of `words.toml` in a name
shapes        recognises values
fields        takes nested values apart
names         tells what a column's name says about keys
twins         finds columns that tell each other
proposal      turns all those guesses into rules
periods       notices dates that count weeks, months or years
limits        finds the `hold_back` that the first load meets
render        writes the rules as commented YAML
dataset/      settles keys, and adds references if there are several tables
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from vsplit.address import absolute
from vsplit.config.model import SourceSpec
from vsplit.errors import UsageError, verb
from vsplit.private_file import private_file
from vsplit.verbs.init.database import tables_in_database, without_password
from vsplit.verbs.init.dataset import draft
from vsplit.verbs.init.dataset.keys import primary_key_for
from vsplit.verbs.init.folder import tables_in_folder
from vsplit.verbs.init.identifiers import Suggestion
from vsplit.verbs.init.member import Member, by_name, stem_of, valid_name
from vsplit.verbs.init.names import may_come_again
from vsplit.verbs.init.options import checked, literal, name_one_table, source_options
from vsplit.verbs.init.proposal import propose
from vsplit.verbs.init.render import doubtful_key_line, key_line, person_line, render
from vsplit.verbs.init.study import Study
from vsplit_connectors.sources import FileSource, one_snapshot, open_source
from vsplit_connectors.sources.databases.source import DatabaseSource
from vsplit_connectors.stores import scheme_of

_MEMORY = 512 << 20


@verb
def init(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    quote: str | None = None,
    escape: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    null_values: Sequence[str] | None = None,
    types: Mapping[str, str] | None = None,
    table: str | None = None,
    query: str | None = None,
    profile: str | None = None,
    region: str | None = None,
    endpoint_url: str | None = None,
) -> Path:
    """Write a commented config for `source` that runs unedited. It goes to `./<source name>.yaml` by default.

    A database or a folder with several tables gives a dataset. The arguments after `force` are the keys of the
    config's `source`.
    """
    given = {name: value for name, value in locals().items() if name in SourceSpec.model_fields}
    url = absolute(os.fspath(source), Path.cwd())
    scheme = scheme_of(url) or ""
    is_server = scheme.partition("+")[0] in ("postgres", "postgresql")
    if scheme and not is_server and "@" in url.split("/")[2]:
        raise UsageError(
            "init reads files, SQLite and PostgreSQL, and writes no password into a config. Export some rows as CSV "
            "or Parquet, run init on those, and then put the database under `source`."
        )
    options = checked(url, given)
    is_one = name_one_table(options)
    with one_snapshot(), closing(open_source(source_options(url, options))) as whole:
        catalogue = whole.catalogue() if isinstance(whole, DatabaseSource) and (is_server or not is_one) else None
        name = valid_name(table or catalogue.name) if catalogue and is_server else stem_of(url)
        path = Path(f"{name}.yaml" if output is None else output)
        _check_output(path, url, force)

        def written(own: str) -> str:
            return without_password(own, name) if is_server else literal(_as_seen_from(path, own))

        members = tables_in_folder(url, options) if isinstance(whole, FileSource) and not is_one else []
        members += tables_in_database(url, catalogue, options) if catalogue and not is_one else []
        if len(members) > 1:
            text = draft(name, by_name(members), written, _MEMORY)
        else:
            member = members[0] if catalogue and members else Member(url, table or name, options=options)
            is_only = catalogue and not (is_server or catalogue.left_out)  # SQLite's only table needs no name.
            text = _one_table(name, written(url), replace(member, options=options) if is_only else member)
    try:
        with private_file(path, replace=force) as file:
            file.write(text.encode())
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}. Choose another place with --output.") from None
    return path


def _one_table(name: str, url: str, member: Member) -> str:
    with closing(Study(member, _MEMORY // 4, is_alone=True)) as study:
        study.read(_MEMORY)
        key, is_guess = primary_key_for(name, {name: study})
    roles = dict(study.roles)
    if len(key) == 1 and not ((found := roles[key[0]]) and found.role == "direct"):
        roles[key[0]] = Suggestion("direct", "a key")
    may_repeat = is_guess and bool(key) and may_come_again(key[0], study.member.title)
    keys = [doubtful_key_line(key) if may_repeat else key_line(key, is_guess=is_guess)] if key else []
    keys += [person_line(study.person)] if study.person else []
    return render(name, url, study, keys, propose(roles, study.tells))


def _check_output(path: Path, url: str, force: bool) -> None:
    real, source = Path(os.path.realpath(path)), Path(os.path.realpath(url.removeprefix("sqlite://")))
    if real == source:
        raise UsageError("the config would overwrite the source. Choose another name with --output.")
    if source in real.parents:
        raise UsageError("the config and its locations would lie inside the source. Put it elsewhere with --output.")
    if os.path.lexists(path) and not force:
        raise UsageError(f"{path} exists already. Choose another name with --output, or add --force.")


def _as_seen_from(config: Path, url: str) -> str:
    """Return the source's path relative to the config, so that both can move together, unless they are far apart."""
    if scheme_of(url):
        return url
    relative = os.path.relpath(os.path.realpath(url), os.path.realpath(config.absolute().parent))
    if relative.startswith("../../../"):
        return url
    return f"./{relative}" if relative.startswith("~") else relative
