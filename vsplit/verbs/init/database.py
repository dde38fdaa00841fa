"""Finds the tables of a database, and a way to write its URL that gives no password away."""

import os
import re

from vsplit.errors import UsageError
from vsplit.verbs.init.member import Member
from vsplit.verbs.init.options import Options
from vsplit_connectors.sources.databases.catalogue import Catalogue
from vsplit_connectors.sources.notes import quoted_names
from vsplit_connectors.warnings import warn

# A password can stand in many places and spellings, so only URLs of this plain form are written.
_SETTING = r"(?:host|port|user|dbname|sslmode)=[\w./-]*"
_HARMLESS = re.compile(rf"[\w+]+://(?:[\w.-]+@)?[\w.-]*(?::\d+)?(?:/[\w.-]*)?(?:\?{_SETTING}(?:&{_SETTING})*)?")


def tables_in_database(url: str, catalogue: Catalogue, options: Options) -> list[Member]:
    for reason, names in catalogue.left_out.items():
        warn("source", f"The config leaves out the table(s) {quoted_names(names)}, because {reason}.")
    if not catalogue.tables:
        raise UsageError("the database has no table that can be read. Check its address, and the user's rights.")
    return [Member(url, each.name, each.schema, each, {"table": each.selector, **options}) for each in catalogue.tables]


def without_password(url: str, name: str) -> str:
    """Return a server's URL, or a variable that stands for it. One that holds the URL already is preferred."""
    if _HARMLESS.fullmatch(url):
        return url
    holding = sorted(key for key, value in os.environ.items() if value == url and re.fullmatch(r"[A-Za-z]\w*", key))
    if holding:
        return f"${{{holding[0]}}}"
    # A plain DATABASE_URL may be set already, to another database.
    variable = re.sub(r"[^A-Z0-9]+", "_", f"VSPLIT_{name.upper()}_URL")
    warn(
        "source",
        f"The database's URL may hold a password, so the config has ${{{variable}}} in its place. "
        "Set that environment variable to the whole URL before you go on.",
    )
    return f"${{{variable}}}"
