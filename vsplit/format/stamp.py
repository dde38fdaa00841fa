"""`_stamp`: the last commit that a location has seen, encrypted under the table key. Its size never varies."""

from dataclasses import dataclass

from vsplit.crypto.table_key import NotAuthentic, TableKey, unseal
from vsplit.format import layout
from vsplit_connectors.errors import NotFound
from vsplit_connectors.stores import Store

STAMP_BYTES = 52


@dataclass(frozen=True)
class Stamp:
    number: int  # It is the number of a manifest that holds the commit.
    commit: str  # It is the commit's ID in the history, as 32 hex digits.

    def to_bytes(self, key: TableKey, table: str) -> bytes:
        return key.seal(self.number.to_bytes(8) + bytes.fromhex(self.commit), table.encode(), "stamp")


def read_stamp(store: Store, stamp_key: bytes, table: str) -> Stamp | None:
    """Return None if there is no stamp. Raise `NotAuthentic` if it is damaged, or was made under another key."""
    try:
        sealed = store.read(layout.stamp_key(table))
    except NotFound:
        return None
    if len(sealed) != STAMP_BYTES:
        raise NotAuthentic
    plain = unseal(stamp_key, sealed, table.encode())
    return Stamp(int.from_bytes(plain[:8]), plain[8:].hex())
