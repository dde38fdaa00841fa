"""The stored formats, as bytes in and bytes out. docs/format.md specifies them, and later releases must read them.

layout.py           the names of files and folders
v1.py, v2.py        the manifest's records in each format
manifest.py         the manifest in memory
versions.py         converts between those and this
sections.py         the schema in which each batch was stored, and how its values become today's
envelope.py         how the manifest is encrypted, beside the wrapped table key
pointer.py          `_current.json`
stamp.py            `_stamp`
part.py             a Parquet file of a fragment or of the vault
padding.py          hides the sizes of the vault's files
waiting.py          the present table, from its published rows and its waiting changes
stored_types.py     the Parquet type that stands for each Arrow type
index_types.py      widens the indices of categories that outgrow them
required_fields.py  nested fields that allow no null
schema.py           the source's types, kept so that they can be restored
pseudonyms.py       the bytes of a key, and its pseudonym
cells.py            one byte string for each value, to compare and fingerprint rows
"""
