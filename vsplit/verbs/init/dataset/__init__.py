"""Drafts the config for several tables.

guesses   proposes keys and references from names and values
keys      settles which keys, declared or guessed, the config gets
render    writes the config
"""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing

from vsplit.config.names import qualified
from vsplit.errors import about
from vsplit.verbs.init.dataset.keys import Keys, settle_keys
from vsplit.verbs.init.dataset.render import render_dataset
from vsplit.verbs.init.identifiers import Suggestion
from vsplit.verbs.init.member import Member
from vsplit.verbs.init.proposal import Proposal, propose
from vsplit.verbs.init.study import Study


def draft(name: str, members: Mapping[str, Member], written: Callable[[str], str], memory: int) -> str:
    """Return the config's text. `written` gives a source's URL as the config is to have it."""
    with ExitStack() as stack:
        studies = {}
        for table, member in members.items():
            with about(table):
                studies[table] = stack.enter_context(closing(Study(member, memory // 4 // len(members))))
                studies[table].read(memory)
        keys = settle_keys(studies)
    return render_dataset(name, studies, keys, _proposal(studies, keys), written)


def _proposal(studies: Mapping[str, Study], keys: Keys) -> Proposal:
    """Pair the columns of all tables, since equal dates and counts tie tables together even without their keys."""
    roles = {qualified(table, name): role for table, study in studies.items() for name, role in study.roles.items()}
    roles |= {name: Suggestion("direct", reason) for name, reason in keys.secret.items() if name in roles}
    tells = {
        qualified(table, name): {qualified(table, other): score for other, score in own.items()}
        for table, study in studies.items()
        for name, own in study.tells.items()
    }
    return propose(roles, tells)
