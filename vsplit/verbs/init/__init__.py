"""`vsplit init` writes a starter config for a source.

folder        finds the tables in a folder
database      finds the tables in a database
member        names each of them
headless      notices a first row that is data
sample        reads the first values of each column
identifiers   guesses what each column says about a person
proposal      turns those guesses into rules
limits        finds the `hold_back` that the first load meets
render        writes the rules as commented YAML
dataset/      adds keys and references, if there are several tables
"""

import os
from contextlib import closing
from itertools import chain
from pathlib import Path

from vsplit.address import absolute
from vsplit.config.quoting import yaml_list, yaml_text
from vsplit.errors import UsageError, verb
from vsplit.private_file import private_file
from vsplit.verbs.init.database import tables_in_database, without_password
from vsplit.verbs.init.dataset import draft
from vsplit.verbs.init.folder import tables_in_folder
from vsplit.verbs.init.headless import stand_in_names, warn_of_stand_ins
from vsplit.verbs.init.limits import Limits, limits_for
from vsplit.verbs.init.member import by_name, stem_of, valid_name
from vsplit.verbs.init.proposal import Proposal, propose
from vsplit.verbs.init.render import NO_HEADER, literal, render
from vsplit.verbs.init.sample import sample_of
from vsplit_connectors.sources import FileSource, Source, SourceOptions, one_snapshot, open_source
from vsplit_connectors.sources.databases.source import DatabaseSource
from vsplit_connectors.stores import scheme_of

_MEMORY = 512 << 20


@verb
def init(source: str | os.PathLike[str], output: str | os.PathLike[str] | None = None, *, force: bool = False) -> Path:
    """Write a commented config for `source` that runs unedited. It goes to `./<source name>.yaml` by default.

    A database or a folder with several tables gives a dataset.
    """
    url = absolute(os.fspath(source), Path.cwd())
    scheme = scheme_of(url) or ""
    is_server = scheme.partition("+")[0] in ("postgres", "postgresql")
    if scheme and not is_server and "@" in url.split("/")[2]:
        raise UsageError(
            "init reads files, SQLite and PostgreSQL, and writes no password into a config. Export some rows as CSV "
            "or Parquet, run init on those, and then put the database under `source`."
        )
    with one_snapshot(), closing(open_source(SourceOptions(url))) as whole:
        catalogue = whole.catalogue() if isinstance(whole, DatabaseSource) else None
        name = valid_name(catalogue.name) if catalogue and is_server else stem_of(url)
        path = Path(f"{name}.yaml" if output is None else output)
        _check_output(path, url, force)

        def written(own: str) -> str:
            return without_password(own, name) if is_server else literal(_as_seen_from(path, own))

        members = tables_in_folder(url) if isinstance(whole, FileSource) else []
        members += tables_in_database(url, catalogue) if catalogue else []
        if len(members) > 1:
            text = draft(name, by_name(members), written, _MEMORY)
        elif catalogue and (is_server or catalogue.left_out):
            table = catalogue.tables[0].selector
            with closing(open_source(SourceOptions(url, table=table))) as rows:
                text = render(name, written(url), [f"table: {yaml_text(literal(table))}"], *_study(rows))
        else:
            text = _one_table(name, written(url), whole)
    try:
        with private_file(path, replace=force) as file:
            file.write(text.encode())
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}. Choose another place with --output.") from None
    return path


def _one_table(name: str, url: str, source: Source) -> str:
    if not (names := stand_in_names(source)):
        return render(name, url, [], *_study(source))
    warn_of_stand_ins()
    proposal = Proposal(dict.fromkeys(names, "its name is not known"))
    return render(name, url, [NO_HEADER, f"columns: {yaml_list(names)}"], proposal, None)


def _study(source: Source) -> tuple[Proposal, Limits | None]:
    """Propose rules from the first rows. The others are read only if there are dates to count."""
    columns, batches = source.columns(), source.read(_MEMORY).batches
    sample, taken = sample_of(columns, batches)
    proposal = propose(sample)
    return proposal, limits_for(proposal.dates, chain(taken, batches)) if proposal.dates else None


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
