"""Writes rows to the local file that `-o` names. The file is private to the user, and appears only when complete."""

import base64
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from vsplit.address import Address
from vsplit.config import Config
from vsplit.config.separation import holder_of, sources_of
from vsplit.errors import UsageError
from vsplit.format.index_types import CategoryCounter, widened
from vsplit.format.part import WRITER_OPTIONS, dictionary_paths, repeats
from vsplit.format.required_fields import writable
from vsplit.format.stored_types import convert, fits_parquet, stored_type
from vsplit.private_file import private_file
from vsplit_connectors.errors import SourceError, StoreError
from vsplit_connectors.runtime.threads import ahead
from vsplit_connectors.sources import Rows, write_csv
from vsplit_connectors.sources.files.listing import find_files
from vsplit_connectors.stores import StoreOptions, scheme_of
from vsplit_connectors.warnings import warn


def output_path(
    output: str | os.PathLike[str], config: Config, suffixes: tuple[str, ...] = (".parquet", ".csv")
) -> Path:
    """Check `output` before any work is done for it."""
    path, address = Path(output), Address.of_path(output)
    if scheme_of(os.fspath(output)):
        raise UsageError("the output must be a local file: it may hold what no provider is to see.")
    if path.suffix.lower() not in suffixes or os.path.isdir(path):
        raise UsageError(f"the output must be a file whose name ends in {' or '.join(suffixes)}.")
    if holder := holder_of(address, config):
        raise UsageError(f"{path} is inside {holder}, whose provider would see it. Write it elsewhere.")
    if os.path.exists(path):
        protected = (("source", url) for source in sources_of(config).values() for url in _local_files(source.url))
        for name, url in (*protected, ("key", config.key and config.key.file)):
            if url and Address.of_path(url) == address:
                raise UsageError(f"{path} is the config's {name}, and would be overwritten. Choose another name.")
    elif ".csv" in suffixes and any(_takes_in(each.url, path) for each in sources_of(config).values()):
        warn("source", "The output lies among the source's files. Move it, or the next run may read its rows too.")
    return path


def _takes_in(url: str, path: Path) -> bool:
    """Tell whether a source's folder or glob would name a new file."""
    source, real = os.path.realpath(url), Path(os.path.realpath(path))
    return not scheme_of(url) and (Path(source) in real.parents or fnmatchcase(str(real), source))


def _local_files(url: str) -> list[str]:
    """Return the files on this machine that a source's path, folder or glob names."""
    if not scheme_of(url):
        with suppress(SourceError, StoreError):  # Only verbs that read the source report what is wrong with it.
            files, _ = find_files(url, StoreOptions(), lambda note: None)
            return [os.path.join(file.folder.url, file.key) for file in files]
    return []


def output_folder(output: str | os.PathLike[str], config: Config) -> Path:
    """Check a folder for the tables of a dataset, and make it if it is missing."""
    folder = Path(output)
    if os.path.isfile(folder) or (folder.suffix.lower() in (".parquet", ".csv") and not os.path.isdir(folder)):
        raise UsageError("a file takes one table. Name it with --table, or give a folder to get all.")
    output_path(os.path.join(output, "table.parquet"), config)
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot make the folder {folder}: {error.strerror}. Write elsewhere.") from None
    return folder


@contextmanager
def output_file(path: Path) -> Iterator[BinaryIO]:
    try:
        with private_file(path, replace=True) as file:
            yield file
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else type(error).__name__
        raise UsageError(f"cannot write {path}: {cause}. Free some space, or write it elsewhere.") from None


def write_rows(rows: Rows, path: Path, config: Config) -> int:
    count = 0

    def counting() -> Iterator[pa.RecordBatch]:
        nonlocal count
        for batch in ahead(rows.batches):
            count += len(batch)
            yield batch

    with output_file(path) as file:
        if path.suffix.lower() == ".csv":
            write_csv(Rows(rows.schema, counting()), file, config.source.null_values if config.source else ())
        else:
            _write_parquet(Rows(rows.schema, counting()), file)
    return count


def _write_parquet(rows: Rows, file: BinaryIO) -> None:
    schema = pa.schema(f if fits_parquet(f.type) else f.with_type(stored_type(f.type)) for f in rows.schema)
    first = list(itertools.islice(rows.batches, 1))
    samples = dict(enumerate(first[0].columns)) if first else {}
    # Dictionary-encoded text is written without decoding it, and the stored schema gives its plain type.
    encoded = {index: array.type for index, array in samples.items() if pa.types.is_dictionary(array.type)}
    held = pa.schema(field.with_type(widened(encoded.get(index, field.type))) for index, field in enumerate(schema))
    coded = {held.names[i] for i, array in samples.items() if pa.types.is_dictionary(array.type) or repeats(array)}
    options = WRITER_OPTIONS | {"compression": "snappy", "use_dictionary": dictionary_paths(held, coded)}
    # Statistics of dictionary-encoded text would take longer to compute than the column takes to write.
    options["write_statistics"] = [field.name for field in held if not pa.types.is_dictionary(field.type)]
    counter = CategoryCounter(schema)
    with pq.ParquetWriter(file, held, **options) as writer:
        for batch in itertools.chain(first, rows.batches):
            counter.add_batch(batch)
            arrays = map(writable, map(convert, batch.columns, held.types))
            writer.write_batch(pa.RecordBatch.from_arrays(list(arrays), schema=held))
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(counter.schema().serialize())})
