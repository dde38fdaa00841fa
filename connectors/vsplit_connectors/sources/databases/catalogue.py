"""What a database declares about its tables and their keys."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ForeignKey:
    columns: tuple[str, ...]
    parent: str  # It is the parent's `selector`, though the catalogue may have left that table out.
    parent_columns: tuple[str, ...]
    outlives: bool  # The key has ON DELETE SET NULL or SET DEFAULT, so a row stays when its parent goes.
    cascades: bool  # It has ON DELETE CASCADE, so the row goes too. With neither, the database refuses to delete.


@dataclass
class DeclaredTable:
    selector: str  # As the option `table`, it selects this table.
    name: str
    schema: str = ""
    primary_key: tuple[str, ...] = ()
    foreign_keys: list[ForeignKey] = field(default_factory=list)


@dataclass(frozen=True)
class Catalogue:
    tables: list[DeclaredTable]
    left_out: dict[str, list[str]]  # The names of the other tables are grouped by the reason.
    name: str = ""  # A server has a name for the database.
