"""Puts the present table together from its published rows and its waiting changes, and takes it apart again."""

from vsplit.format.manifest import BatchRecord, Contents, Waiting
from vsplit.format.sections import todays_schema, with_schema


def present(published: Contents, waiting: Waiting) -> Contents:
    """Return the table as a reader with the key sees it. A column that no fragment has yet counts as encrypted."""
    contents, batches = waiting.contents, list[BatchRecord]()
    if not waiting.replaces:
        names = dict(zip(todays_schema(published).names, todays_schema(contents).names, strict=False))
        fragments = tuple(fragment.renamed(names.__getitem__) for fragment in published.fragments)
        clear = {column for fragment in fragments for column in fragment.columns}
        contents = contents.but(fragments=fragments, encrypted=tuple(c for c in contents.encrypted if c not in clear))
        batches += with_schema(published, contents.arrow_schema).batches
    batches += (b.but(is_waiting=True, fragments=((),) * len(contents.fragments)) for b in waiting.contents.batches)
    return contents.but(batches=tuple(batch.but(removed=waiting.removed.get(batch.name)) for batch in batches))


def waiting_part(contents: Contents) -> Contents:
    """Return the `contents` of a `Waiting`, given the present table."""
    batches = (b.but(is_waiting=False, removed=None, fragments=()) for b in contents.batches if b.is_waiting)
    return contents.but(
        fragments=(),
        encrypted=tuple(todays_schema(contents).names),
        batches=tuple(batches),
        matches=(),
        windows={},
        widenable=(),
    )
