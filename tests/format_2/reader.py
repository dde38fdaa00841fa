"""A reader of stored format 2, written from docs/format.md alone. It shares no code with vsplit.

It is also a checker, so it is stricter than a reader has to be. It expects the stores as a finished run leaves them,
and raises ValueError for a damaged file even if a spare could stand in for it.
"""

import hmac
import json
from base64 import b64decode, b64encode, urlsafe_b64decode
from decimal import Decimal
from hashlib import sha256
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from pyarrow import types
from pyarrow.parquet.encryption import create_decryption_properties

from tests.format_2.primitives import (
    TEXT,
    cell,
    check,
    checksum,
    decrypt,
    derive,
    implicit_order,
    link,
    open_stamp,
    padded_size,
    pseudonym,
    removed_rows,
    unseal,
)

LINK = "_vsplit_link"


def stored_type(kind):
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return stored_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name not in ("arrow.uuid", "arrow.json"):
        return stored_type(kind.storage_type)
    if types.is_struct(kind):
        return pa.struct([field.with_type(stored_type(field.type)) for field in kind])
    if types.is_map(kind):
        return pa.map_(stored_type(kind.key_type), stored_type(kind.item_type))
    if hasattr(kind, "value_field"):
        item = kind.value_field.with_type(stored_type(kind.value_type)).with_name("element")
        return pa.large_list(item) if isinstance(kind, pa.LargeListType | pa.LargeListViewType) else pa.list_(item)
    if types.is_decimal(kind) and not 0 <= kind.scale <= kind.precision:
        return pa.decimal256(max(kind.precision - kind.scale, kind.scale), max(kind.scale, 0))
    if types.is_timestamp(kind) and kind.unit == "s":
        return pa.timestamp("ms", kind.tz)
    others = {pa.string_view(): pa.string(), pa.binary_view(): pa.binary(), pa.date64(): pa.date32()}
    return (others | {pa.time32("s"): pa.time32("ms"), pa.month_day_nano_interval(): pa.binary(16)}).get(kind, kind)


def stored_schema(text):
    schema = pa.ipc.read_schema(pa.py_buffer(urlsafe_b64decode(text)))
    return pa.schema([field.with_type(stored_type(field.type)) for field in schema])


def spelling_of(field):
    return json.loads((field.metadata or {}).get(b"vsplit.spelling", "null"))


def spell(value, spelling):
    """Write a scalar of a column that has become text."""
    if not spelling and (types.is_integer(value.type) or types.is_date(value.type)):
        return str(value.as_py())
    if not spelling or spelling["kind"] != "number":
        raise NotImplementedError(f"cannot write {value.type} in the spelling {spelling}")
    number = Decimal(value.cast(pa.string()).as_py())
    size, places, style, suffix = number.copy_abs(), spelling["places"] or 0, spelling["exponent"], ""
    if style == "auto" and size and not -4 <= size.adjusted() < 16:
        style, places = "e", 0
    if style in ("E", "e"):
        power = size.adjusted() if size else 0
        size, suffix = size.scaleb(-power), f"{style}{power:+03}"
    whole, _, fraction = f"{size:,f}".partition(".")
    fraction = fraction.rstrip("0").ljust(places, "0")
    text = whole.replace(",", spelling["group"]) + (fraction and spelling["decimal"] + fraction) + suffix
    return spelling["negative"].replace("#", text) if number.is_signed() else text


def convert(rows, section, today):
    """Return one section's rows in today's schema."""
    columns = []
    for i, field in enumerate(today):
        if i >= len(section) or rows[i].null_count == len(rows):
            columns.append(pa.nulls(len(rows), field.type))
        elif field.type == section[i].type:
            columns.append(rows[i])
        elif field.type in TEXT and section[i].type not in TEXT:
            spelling = spelling_of(section[i])
            columns.append(pa.array([spell(v, spelling) if v.is_valid else None for v in rows[i]], field.type))
        elif (section[i].type, field.type) == (pa.float32(), pa.float64()) and spelling_of(section[i]):
            columns.append(rows[i].cast(pa.string()).cast(field.type))
        else:
            # Arrow's safe cast refuses every integer above 2**53, even one that a float64 holds exactly.
            columns.append(rows[i].cast(field.type, safe=not types.is_floating(field.type)))
    return pa.table(columns, schema=today)


def sections_of(contents, batch):
    """Return each section's number of rows and its schema."""
    sections = [(each["rows"], contents["schemas"][each["arrow_schema"]]) for each in batch["sections"]]
    whole = (sum(count for _, count in batch["numbers"]), contents["arrow_schema"])
    check(not sections or sum(rows for rows, _ in sections) == whole[0], "the sections do not cover their batch")
    return [(rows, stored_schema(text)) for rows, text in sections or [whole]]


def load(path):
    check(path.is_file(), f"{path} is missing")
    return path.read_bytes()


def open_manifest(path, name, user_key):
    """Return the table key and the manifest."""
    data = load(path)
    envelope, compact = json.loads(data), json.JSONEncoder(separators=(",", ":")).encode
    check(envelope.get("format") == 2, f"{path} is not in format 2")
    head, sealed = {"format": 2, "keys": envelope.get("keys", [])}, b64decode(envelope.get("manifest", ""))
    check(data.decode() == compact(head | {"manifest": b64encode(sealed).decode()}), f"{path} is altered")
    mine = [key for key in head["keys"] if key.get("id") == derive(user_key, "key-id")[:8].hex()]
    check(mine, f"{path} is not wrapped for this key")
    suite = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)
    private = X25519PrivateKey.from_private_bytes(derive(user_key, "x25519"))
    try:
        key = suite.decrypt(b64decode(mine[0].get("wrapped", "")), private, b"vsplit/1/table-key")
    except InvalidTag:
        raise ValueError(f"the table key in {path} does not open") from None
    plain = decrypt(derive(key, "manifest"), sealed, compact(head | {"table": name, "number": int(path.stem)}).encode())
    check(len(plain) == padded_size(len(plain.rstrip(b" ")), 0), f"{path} has the wrong padded size")
    return key, json.loads(plain)


def read_parts(folder, prefix, files, key=None, sealed=False):
    tables = []
    for file in files:
        path = folder / f"{prefix}-{file['part']:05}.parquet"
        data, properties = load(path), None
        check((len(data), sha256(data).hexdigest()) == (file["size"], file["sha256"]), f"{path} is altered")
        if sealed:
            data = unseal(derive(key, f"part/{file['part']}"), data)
        elif key:
            properties = create_decryption_properties(derive(key, f"part/{file['part']}"))
        tables.append(pq.ParquetFile(pa.BufferReader(data), decryption_properties=properties).read(use_threads=False))
        check(len(tables[-1]) == file["rows"], f"{path} has the wrong number of rows")
    return pa.concat_tables(tables)


def read_batch(root, folder, key, contents, batch):
    """Return a batch's rows in record order, with the names and types that its files have."""
    name, sections, today = batch["name"], sections_of(contents, batch), stored_schema(contents["arrow_schema"])
    schema, count = sections[0][1], sum(rows for rows, _ in sections)
    then, vault = dict(zip(today.names, schema.names, strict=False)), root / "vault" / folder / name
    columns, claimed = {}, []

    def hold(table, names):
        check(len(table) == count, f"the parts of {name} do not add up to its rows")
        check(sorted(table.column_names) == sorted(then[n] for n in names if n in then), f"{name} has other columns")
        for field in table.schema:
            column = table[field.name]
            check(field.type == schema.field(field.name).type, f"{field.name} has another type in {name}")
            first = columns.setdefault(field.name, column)
            same = first is column or list(map(cell, first)) == list(map(cell, column))
            check(same, f"two copies of {field.name} differ in {name}")

    for index, (fragment, files) in enumerate(zip(contents["fragments"], batch["fragments"], strict=True)):
        if not files:
            continue
        table = read_parts(root / fragment["location"] / folder / name, "part", files)
        link_key = derive(key, f"link/{name}/{index}")
        order = implicit_order(link_key, batch["numbers"])
        check(len(table) == count, f"the parts of {name} do not add up to its rows")
        if batch["links"] == "stored":
            check(table.column_names[-1] == LINK, f"{name} has no link as its last column")
            check(table[LINK].to_pylist() == [link(link_key, n) for n in order], f"{name} has wrong or unsorted links")
            table = table.drop_columns(LINK)
        table = table.take(pa.array(sorted(range(count), key=order.__getitem__), pa.int64()))
        claimed += zip(fragment["pseudonyms"], table.columns, strict=False)
        hold(table.select(range(len(fragment["pseudonyms"]), table.num_columns)), fragment["columns"])
    if files := batch["vault"]:
        hold(read_parts(vault, "part", files, derive(key, f"vault/{name}"), batch["sealed"]), contents["encrypted"])
    if files := batch["spare"]:
        hold(read_parts(vault, "spare", files, derive(key, f"spare/{name}"), sealed=True), today.names)
    check(not count or len(columns) == len(schema), f"{name} lacks a column")
    rows = pa.table([columns[n] for n in schema.names], schema=schema) if count else schema.empty_table()
    check(not batch["checksum"] or checksum(rows) == urlsafe_b64decode(batch["checksum"]), f"{name} fails its checksum")
    for entry, column in claimed:
        secret, keys = derive(key, f"pseudonym/{entry['salt']}"), [rows[then[n]] for n in entry["columns"]]
        expected = [pseudonym(secret, values) for values in zip(*keys, strict=True)]
        check(column.to_pylist() == expected, f"{name} has a wrong {entry['name']}")
    return rows


def check_pointer(path, table, contents, index, exposed):
    """Compare a fragment's pointer with the published rows. `exposed` names all that the location was ever sent."""
    if not contents["batches"] and not path.exists():
        return
    pointer, fragment = json.loads(load(path)), contents["fragments"][index]
    today, pseudonyms = stored_schema(contents["arrow_schema"]), [each["name"] for each in fragment["pseudonyms"]]
    positions = [today.names.index(name) for name in fragment["columns"]]
    held = [batch for batch in contents["batches"] if batch["fragments"][index]]
    rows = sum(file["rows"] for batch in held for file in batch["fragments"][index])
    expected = {
        "format": 2,
        "table": table,
        "files": [f"{b['name']}/part-{file['part']:05}.parquet" for b in held for file in b["fragments"][index]],
        "rows": rows,
        "rows_without_files": sum(count for b in contents["batches"] for _, count in b["numbers"]) - rows,
        "pseudonyms": pseudonyms or None,
        "implicit": sorted(batch["name"] for batch in held if batch["links"] == "implicit") or None,
    }
    for field, value in expected.items():
        check(pointer.get(field) == value, f"{path} has the wrong {field}")
    before = {name for name in exposed ^ set(pointer.get("sent_before", [])) if "_vsplit_" not in name}
    check(before <= exposed & {*pseudonyms, *fragment["columns"]}, f"{path} has the wrong sent_before")
    earlier = {name: entry for entry in pointer["earlier"] for name in entry["batches"]}
    check(earlier.keys() <= {batch["name"] for batch in held}, f"{path} describes a batch that it does not hold")
    pairs = [(earlier.get(batch["name"], pointer), sections_of(contents, batch)[0][1]) for batch in held]
    for entry, schema in [(pointer, today), *pairs]:
        fields = [(name, pa.binary(16), None) for name in pseudonyms]
        for field, now in [(schema[i], today[i]) for i in positions if i < len(schema)]:
            fields.append((field.name, field.type, spelling_of(field) if now.type in TEXT else None))
        told = pa.ipc.read_schema(pa.py_buffer(b64decode(entry["arrow_schema"])))
        check([(f.name, f.type, spelling_of(f)) for f in told] == fields, f"{path} has a wrong schema")
        check([entry["columns"], entry["types"]] == [told.names, list(map(str, told.types))], f"{path} is at odds")


def check_stamp(path, name, key, manifest, number):
    try:
        seen, event = open_stamp(derive(key, "stamp"), name, load(path))
    except ValueError:
        check(manifest["former_stamp_key"], f"{path} does not open")
        seen, event = open_stamp(urlsafe_b64decode(manifest["former_stamp_key"]), name, load(path))
    events = [each["id"] for each in manifest["history"]]
    check(seen <= number and event in (events[-1:] if seen == number else events), f"{path} is not of this history")


def read_table(root, folder, key, table_id, record):
    """Check all of a table's batches, also those that no longer count, and return its present rows."""
    waiting = record["waiting"] or {"contents": None, "replaces": False, "removed": {}}
    today = stored_schema((waiting["contents"] or record["contents"])["arrow_schema"])
    pieces = [today.empty_table()]
    for contents, counts in ((record["contents"], not waiting["replaces"]), (waiting["contents"], True)):
        for batch in contents["batches"] if contents else []:
            name, start = batch["name"], 0
            tag = hmac.digest(table_id.encode(), name[:24].encode(), "sha256").hex()[:8]
            check(name[24:] == tag, f"the name {name} has the wrong tag")
            rows, removed = read_batch(root, folder, key, contents, batch), waiting["removed"].get(name)
            gone = set(removed_rows(removed["bits"])) if removed else set()
            check(not removed or len(gone) == removed["rows"], f"the bitmap of {name} does not match its count")
            check(max(gone, default=-1) < len(rows), f"the bitmap of {name} marks a row that it lacks")
            for count, section in sections_of(contents, batch) if counts else []:
                kept = pa.array([i for i in range(start, start + count) if i not in gone], pa.int64())
                pieces.append(convert(rows.take(kept), section, today))
                start += count
    return pa.concat_tables(pieces)


def read(root, name, key_file):
    """Return the present rows of each table, by its key in the manifest. That key is "" for a single table."""
    root, user_key = Path(root), bytes.fromhex(Path(key_file).read_text().strip().removeprefix("vsplit-key-1:"))
    paths = [path for path in (root / "vault" / name).glob("manifests/*") if path.suffix in (".json", ".spare")]
    check(paths, f"{name} has no manifest")
    number = max(int(path.stem) for path in paths)
    copies = {path.suffix: open_manifest(path, name, user_key) for path in paths if int(path.stem) == number}
    key, manifest = copies.get(".json") or copies[".spare"]
    check(copies.get(".spare", (key, manifest)) == (key, manifest), "the spare manifest differs")
    tables = {}
    for table, record in manifest["tables"].items():
        records = [each["contents"] for each in (record, record["waiting"]) if each and each["contents"]]
        check(".spare" in copies or not any(b["spare"] for c in records for b in c["batches"]), "no spare manifest")
        if records:
            tables[table] = read_table(root, Path(name, table), key, manifest["table_id"], record)
        for index, fragment in enumerate(record["contents"]["fragments"] if record["contents"] else []):
            place, prefix = root / fragment["location"] / name, f"{table}." if table else ""
            sent = [c for e in manifest["exposure"] if e["address"] == fragment["address"] for c in e["columns"]]
            exposed = {column.removeprefix(prefix) for column in sent if column.startswith(prefix)}
            check_stamp(place / "_stamp", name, key, manifest, number)
            check_pointer(place / table / "_current.json", table or name, record["contents"], index, exposed)
    return tables
