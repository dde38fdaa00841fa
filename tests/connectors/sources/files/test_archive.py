import io
import zipfile

import pandas as pd
import pytest

from tests.connectors.sources.reading import read, refusal
from vsplit_connectors.stores import StoreOptions

ROWS = {"name": ["Zoé", "SECRET"], "n": [1, 2]}
CSV = "name,n\nZoé,1\nSECRET,2\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return sink.getvalue()


def workbook():
    pd.DataFrame(ROWS).to_excel(sink := io.BytesIO(), index=False)
    return sink.getvalue()


MEMBERS = {
    "t.csv": CSV,
    "t.tsv": CSV.replace(",", "\t").encode("utf-16"),
    "t.jsonl": pd.DataFrame(ROWS).to_json(orient="records", lines=True),
    "t.parquet": pd.DataFrame(ROWS).to_parquet(),
    "t.xlsx": workbook(),
}


@pytest.mark.parametrize("name", MEMBERS)
def test_the_one_file_in_an_archive_is_read(file, moto, name):
    content = zipped({"out/": "", f"out/{name}": MEMBERS[name], f"__MACOSX/out/._{name}": "x", ".DS_Store": "x"})
    path, bucket = file(content, "in/t.zip"), moto.bucket()["url"]
    assert read(path).to_pydict() == read(path, format=name[2:]).to_pydict() == read(path.parent).to_pydict() == ROWS
    moto.client.put_object(Bucket=bucket[5:], Key="t.zip", Body=content)
    assert read(f"{bucket}/t.zip", store=StoreOptions(endpoint_url=moto.endpoint)).to_pydict() == ROWS


def with_password(content):
    flags = content.index(b"PK\x01\x02") + 8
    return content[:flags] + b"\1" + content[flags + 1 :]


REFUSED = {
    "of 2 files": zipped({"SECRET.csv": CSV, "b.csv": CSV}),
    "empty ZIP": zipped({}),
    "another ZIP": zipped({"a.zip": zipped({"t.csv": CSV})}),
    "password": with_password(zipped({"t.csv": CSV})),
    "Deflate": zipped({"t.csv": CSV}, zipfile.ZIP_BZIP2),
    "OpenDocument": zipped({"mimetype": "x", "content.xml": "x"}),
    "cut short": zipped({"t.csv": CSV})[:-30],
    "damaged": zipped({"t.csv": CSV + "x,3\n" * 500_000 + "y,4\n"}, zipfile.ZIP_STORED).replace(b"y,4", b"y,5"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_other_archives_are_refused(file, cause):
    message = refusal(file(REFUSED[cause], "t.zip")).rpartition("t.zip")[2]
    assert cause in message and "SECRET" not in message


def test_what_is_unpacked_whole_has_a_limit(file, monkeypatch):
    monkeypatch.setattr("vsplit_connectors.sources.files.archive.MAX_UNPACKED", 10)
    assert "the limit" in refusal(file(zipped({"t.parquet": MEMBERS["t.parquet"]}), "t.zip"))
    assert read(file(zipped({"t.csv": CSV}), "t.zip")).to_pydict() == ROWS
