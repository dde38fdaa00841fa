"""Finds the column that says whose row it is, and the way to it from each table."""

from vsplit.config.names import qualified
from vsplit.config.origins import ConfigErrors, did_you_mean
from vsplit.config.policy import may_show, named_columns
from vsplit.config.references import ancestors, shortest_path
from vsplit.verbs.audit.joins import Route
from vsplit.verbs.audit.subject import Subject
from vsplit_connectors.names import match_name


def person_of(subject: Subject) -> str | None:
    """Return the dataset's name for the config's `person`."""
    if subject.config.person is None:
        return None
    table, plain = subject.split(subject.config.person)
    table = table and match_name(table, subject.policy.tables)[0]
    policy = subject.policy.tables[table]
    if len(matches := [plain] if plain in policy.columns else policy.renames.match(plain, policy.columns)) == 1:
        return qualified(table, matches[0])
    if table in subject.tables:
        is_header = may_show(policy.columns, named_columns(subject.tables[table].config))
        hint = did_you_mean(plain, policy.columns if is_header else ()) or " Correct the name, or remove the key."
        problems = ConfigErrors(subject.config._origins)
        problems.add(("person",), f"`person` must name one column of the table, and {plain!r} does not.{hint}")
        problems.raise_any()
    return qualified(table, plain)


def is_readable(subject: Subject, person: str) -> bool:
    return any(person in table.columns for table in subject.tables.values())


def route_to(subject: Subject, route: Route, person: str) -> Route | None:
    """Extend `route` up to the person's table. Return None if none of its tables refers to that one."""
    goal, references = subject.split(person)[0], subject.policy.references
    if goal in route.tables:
        return route
    paths = []
    for start in route.tables:
        above = ancestors(start, references)
        upwards = [r for r in references if r.child.table in above and goal in ancestors(r.parent.table, references)]
        paths += [(start, shortest_path(upwards, start, goal))] if goal in above else []
    if not paths:
        return None
    at, path = min(paths, key=lambda each: len(each[1]))
    steps = list(route.steps)
    for reference in path:
        ends = (reference.child, reference.parent)
        if at in (end.table for end in ends) and at != goal:  # Of two references between two tables, the first counts.
            old, new = ends if reference.child.table == at else ends[::-1]
            if new.table not in Route(route.start, tuple(steps)).tables:
                steps.append((old, new))
                at = new.table
    return Route(route.start, tuple(steps), route.many)
