"""`vsplit init` writes a starter config for a source.

headless      notices a first row that is data
sample        reads the first values of each column
identifiers   guesses what each column says about a person
proposal      turns those guesses into rules
limits        finds the `hold_back` that the first load meets
render        writes the rules as commented YAML
"""

import os
import re
from contextlib import closing
from itertools import chain
from pathlib import Path

from vsplit.address import absolute
from vsplit.errors import UsageError, verb
from vsplit.private_file import private_file
from vsplit.verbs.init.headless import stand_in_names
from vsplit.verbs.init.limits import Limits, limits_for
from vsplit.verbs.init.proposal import Proposal, propose
from vsplit.verbs.init.render import render
from vsplit.verbs.init.sample import sample_of
from vsplit_connectors.sources import Source, SourceOptions, open_source
from vsplit_connectors.stores import scheme_of
from vsplit_connectors.warnings import warn

_MEMORY = 512 << 20


@verb
def init(source: str | os.PathLike[str], output: str | os.PathLike[str] | None = None, *, force: bool = False) -> Path:
    """Write a commented config for `source` that runs unedited. It goes to `./<source name>.yaml` by default."""
    url = absolute(os.fspath(source), Path.cwd())
    if (scheme := scheme_of(url)) and (scheme.startswith("postgres") or "@" in url.split("/")[2]):
        raise UsageError(
            "init reads files, and writes no password into a config. Export some rows as CSV or Parquet, "
            "run init on those, and then put the database under `source`."
        )
    table = _table_name(url)
    path = Path(f"{table}.yaml" if output is None else output)
    _check_output(path, url, force)
    with closing(open_source(SourceOptions(url))) as rows:
        if names := stand_in_names(rows):
            warn(
                "source",
                "The first row looks like data, so the config names the columns by position and encrypts them all. "
                "Put their names in `columns` and in the rules. If that row is a header, also set `header_row`.",
            )
        proposal, limits = (Proposal(dict.fromkeys(names, "its name is not known")), None) if names else _study(rows)
    try:
        with private_file(path, replace=force) as file:
            file.write(render(table, _as_seen_from(path, url), proposal, limits, names).encode())
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}. Choose another place with --output.") from None
    return path


def _study(source: Source) -> tuple[Proposal, Limits | None]:
    """Propose rules from the first rows. The others are read only if there are dates to count."""
    columns, batches = source.columns(), source.read(_MEMORY).batches
    sample, taken = sample_of(columns, batches)
    proposal = propose(sample)
    return proposal, limits_for(proposal.dates, chain(taken, batches)) if proposal.dates else None


def _table_name(url: str) -> str:
    """Name the table after the last part of the path that is not a glob pattern."""
    parts = [part for part in url.split("/") if re.search(r"\w", part) and not re.search(r"[*?]", part)]
    stem = re.sub(r"(?i)(?:\.[a-z]\w{1,7})?(?:\.(?:gz|zst|bz2))?$", "", parts[-1], count=1) if parts else ""
    return re.sub(r"[^\w-]+", "_", stem)[:50].strip("_-") or "table"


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
