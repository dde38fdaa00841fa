"""Settles a batch's schema, from the surveys, the options and the stored table."""

import itertools
from collections.abc import Collection, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import is_string, value_type
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import MAX_DEPTH
from vsplit_connectors.sources.inference.declared import declared_types
from vsplit_connectors.sources.inference.first_batch import FirstBatch
from vsplit_connectors.sources.inference.later_batch import LaterColumn
from vsplit_connectors.sources.inference.probes import First, Look, Steps, run_steps
from vsplit_connectors.sources.inference.survey import Survey, merged_texts
from vsplit_connectors.sources.inference.widening import EMPTY
from vsplit_connectors.sources.notes import Notes, quoted_names
from vsplit_connectors.sources.spelling import READ_AS, SPELLING, without_metadata


def settle(
    columns: Sequence[str],
    surveys: Sequence[Survey],
    options: SourceOptions,
    like: pa.Schema | None,
    notes: Notes,
    look: Look,
    *,
    format: str = "",
    delimiters: Collection[str] = (),
) -> pa.Schema:
    """Return the batch's schema. `look` is called only if the surveys do not show how the batch fits `like`."""
    texts = merged_texts(survey.texts for survey in surveys)
    typed = _typed_fields(surveys)
    stored = {field.name: field for field in like or ()}
    declared = declared_types(options.types, columns, stored, options.may_lack)
    own = {name: typed.get(name, pa.field(name, pa.string())) for name in columns}
    batch = FirstBatch({name: texts[name] for name in texts if name not in typed}, options.decimal, format, delimiters)
    for name in (name for name in declared if declared[name].note):
        batch.notes[declared[name].note].append(name)
    fields = {name: batch.field(own[name], declared.get(name)) for name in columns if name not in stored}
    later = {name: LaterColumn(own[name], stored[name], declared.get(name), batch) for name in own if name in stored}
    steps = {name: column.steps() for name, column in later.items()}
    if options.null_values:
        steps |= {name: _with_room_for_markers(field) for name, field in fields.items()}
    fields |= run_steps(steps, look)
    found = [f"{quoted_names(list(dict.fromkeys(names)))}: {note}" for note, names in batch.notes.items()]
    for note in itertools.chain(*(survey.notes for survey in surveys), found):
        notes.say(note)
    return pa.schema(fields[name] for name in columns)


def _with_room_for_markers(field: pa.Field) -> Steps:
    """A text column that takes no nulls in the source must take them if it holds one of `null_values`."""
    if field.nullable or not is_string(field.type):
        return field
    null = First(pc.is_null)
    yield [null]
    return field.with_nullable(bool(null.found))


def _typed_fields(surveys: Sequence[Survey]) -> dict[str, pa.Field]:
    """Return each column's widest type in any piece. Reading later checks that the conversion changes no value."""
    fields: dict[str, pa.Field] = {}
    schemas = [schema for schema, _ in itertools.groupby(survey.schema for survey in surveys)]
    for schema in schemas:
        for field in schema:
            _check_depth(field.name, field.type, 0)
            earlier = fields.setdefault(field.name, without_metadata(field, SPELLING, READ_AS, EMPTY))
            if earlier != field:
                fields[field.name] = _widest(earlier, field)
    everywhere = set(fields).intersection(*(schema.names for schema in schemas))
    return {name: field if name in everywhere else field.with_nullable(True) for name, field in fields.items()}


def _widest(first: pa.Field, second: pa.Field) -> pa.Field:
    kinds = [field.type for field in (first, second)]
    if all(map(pa.types.is_timestamp, kinds)) and {kind.unit for kind in kinds} == {"us", "ns"}:
        # Prefer microseconds: nanoseconds overflow after 2262, and in most files their last three digits are zero.
        first, second = (field.with_type(pa.timestamp("us", field.type.tz)) for field in (first, second))
    elif kinds[0] != kinds[1]:
        first, second = (field.with_type(value_type(field.type)) for field in (first, second))
    try:
        return pa.unify_schemas([pa.schema([first]), pa.schema([second])], promote_options="permissive").field(0)
    except pa.ArrowException:
        raise SourceError(
            f"column {first.name!r} is {kinds[0]} in one file and {kinds[1]} in another. "
            "Rewrite the files with one type, or make a table of each."
        ) from None


def _check_depth(name: str, kind: pa.DataType, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise SourceError(f"column {name!r} is nested more than {MAX_DEPTH} levels deep. Flatten it, or make it text.")
    for index in range(kind.num_fields):
        _check_depth(name, kind.field(index).type, depth + 1)
