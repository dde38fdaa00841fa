"""Drafts the config for several tables.

study     reads one table
names     tells what a column's name says about keys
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
from vsplit.verbs.init.dataset.study import Study
from vsplit.verbs.init.identifiers import Suggestion
from vsplit.verbs.init.member import Member
from vsplit.verbs.init.proposal import MOST_PER_ROLE, Proposal, rules_for

_MOST_PAIRS = 150  # Nobody reviews more rules than this.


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
    dates = [name for name, role in roles.items() if role and role.role == "date"]
    roles |= {name: Suggestion("direct", reason) for name, reason in keys.secret.items() if name in roles}
    proposals = (rules_for(roles, most) for most in range(MOST_PER_ROLE, 0, -1))
    proposal = next(each for each in proposals if sum(map(len, each.forbidden.values())) <= _MOST_PAIRS)
    proposal.dates = [name for name in dates if name not in proposal.anywhere]  # Arrival tells an encrypted one too.
    return proposal
