"""What a provider can find in the raw bytes that it is given."""

import base64
import logging

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import Project, people

MARKS = {"name": b"NAME-", "sex": b"SEX-", "zip": b"ZIP-", "illness": b"ILL-"}
ZSTD = b"\x28\xb5\x2f\xfd"


def laid_bare(path):
    """The file's bytes, with every compressed page and every base64 text in its footer decoded beside them."""
    data = path.read_bytes()
    pieces, start = [data], -1
    while (start := data.find(ZSTD, start + 1)) >= 0:
        stream = pa.CompressedInputStream(pa.BufferReader(data[start:]), "zstd")
        try:
            while piece := stream.read(16):
                pieces.append(piece)
        except OSError:  # the frame has ended
            pass
    if data.endswith(b"PAR1"):
        pieces += map(base64.b64decode, pq.read_metadata(path).metadata.values())
    return b"".join(pieces)


def everything_at(project, store):
    return b"".join(str(path.relative_to(project.root)).encode() + laid_bare(path) for path in project.files(store))


def dictionary_of(path, column):
    return pq.read_table(path, read_dictionary=[column])[column].chunk(0).dictionary.to_pylist()


def encoded(table):
    return pa.table(
        {n: c.dictionary_encode() if n in MARKS else c for n, c in zip(table.schema.names, table.columns, strict=True)}
    )


@pytest.mark.parametrize("data", [people(), encoded(people())], ids=["plain", "dictionaries"])
def test_a_location_holds_no_name_or_value_of_a_column_that_is_not_its_own(tmp_path, data):
    names = {name: f"column_{name}" for name in data.column_names}
    policy = {"encrypt": ["column_id", "column_name"], "forbidden": [["column_sex", "column_zip"]]}
    project = Project(tmp_path, policy | {"other_columns": "anywhere"})
    for fragment in vsplit.run(project, data=data.rename_columns(names)).fragments:
        found = everything_at(project, fragment.location)
        assert [new for new in names.values() if new.encode() in found] == fragment.columns
        assert {names[name] for name, mark in MARKS.items() if mark in found} == {names[n] for n in MARKS} & {
            *fragment.columns
        }


def test_the_vault_holds_no_plaintext(project):
    vsplit.run(project, data=people(), append=True, batch="monday-morning")
    found = everything_at(project, "vault")
    assert ZSTD not in found
    assert not [
        word
        for word in (*MARKS.values(), b"illness", b"visits", b"monday", b"ARROW", bytes(project.root))
        if word in found
    ]
    with pytest.raises(OSError, match="encrypted"):
        pq.read_metadata(project.parts("vault")[0])


def test_links_share_nothing_between_fragments_or_runs(project):
    halves = []
    for _ in range(2):
        vsplit.run(project, data=people(1000))
        links = [link for location in "ab" for link in project.fragment(location)["_vsplit_link"].to_pylist()]
        halves += [half for link in links for half in (link[:8], link[8:])]
    assert len(set(halves)) == 8000


@pytest.mark.parametrize("memory", ["2GB", "1MB"], ids=["in memory", "spilled"])
def test_row_order_owes_nothing_to_a_sorted_source_or_to_another_fragment(tmp_path, memory):
    rows = 40_000
    project = Project(tmp_path, {"forbidden": [["x", "y"]]})
    vsplit.run(project, data=pa.table({"x": np.arange(rows), "y": np.arange(rows)}), memory=memory)
    first, second = (project.fragment(location)[0].to_numpy() for location in "ab")
    chance = 6 / rows**0.5  # six standard deviations
    for one, other in ((first, np.arange(rows)), (first, second), (first[1:], first[:-1])):
        assert abs(np.corrcoef(one, other)[0, 1]) < chance
    links = project.fragment("a")["_vsplit_link"].to_pylist()
    assert links == sorted(links) and (len(project.parts("a")) > 1) == (memory == "1MB")


@pytest.mark.parametrize("kind", ["plain", "dictionary", "parquet", "csv"])
def test_dictionary_order_follows_the_shuffled_rows_and_not_a_sorted_source(project, kind):
    data = encoded(people(2000)) if kind == "dictionary" else people(2000)
    if kind == "csv":
        data.to_pandas().to_csv(project.root / "source.csv", index=False)
        vsplit.run(project, source=project.root / "source.csv")
    else:
        vsplit.run(project.with_source(data), data=None if kind == "parquet" else data)
    dictionary = dictionary_of(project.parts("b")[0], "zip")
    assert dictionary == list(dict.fromkeys(project.fragment("b")["zip"].to_pylist())) != sorted(dictionary)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("fate", ["anywhere", "encrypt"])
def test_an_unused_dictionary_entry_is_not_written(tmp_path, nested, fate):
    names = pa.array(["zoe", "adam", "mia", "gone-gone"]).dictionary_encode().take([1, 2, 0] * 10)
    project = Project(tmp_path, {"other_columns": fate})
    vsplit.run(project, data=pa.table({"x": pa.StructArray.from_arrays([names], ["n"]) if nested else names}))
    found = everything_at(project, "a") + everything_at(project, "vault")
    assert (b"adam" in found) == (fate == "anywhere") and b"gone-gone" not in found


def test_a_fragments_bytes_depend_only_on_its_own_values_and_its_links(tmp_path, monkeypatch):
    monkeypatch.setattr("vsplit.crypto.table_key.TableKey.link_key", lambda *_: bytes(32))
    plain = people(20_000)
    heavy = plain.set_column(4, "zip", pa.array([f"{i:0200d}" for i in range(20_000)]))  # makes the stage spill
    chunked = pa.Table.from_batches(encoded(plain).replace_schema_metadata({"a": "b"}).to_batches(777))
    stored = []
    for index, data in enumerate([plain, heavy, chunked]):
        vsplit.run(project := Project(tmp_path / str(index)), data=data, memory="5MB")
        stored.append([path.read_bytes() for path in project.parts("a")])
    assert len(stored[0]) > 1 and stored[0] == stored[1] == stored[2]


def test_a_pandas_index_and_attrs_stay_out_and_a_named_index_is_a_column(project):
    frame = people().to_pandas().iloc[[2, 0, 1]]
    frame.attrs["note"] = "TOP-SECRET"
    frame.to_parquet(project.root / "frame.parquet")
    for given in ({"source": project.root / "frame.parquet"}, {"data": frame}):
        vsplit.run(project, **given)
        found = everything_at(project, "a")
        assert not [word for word in (b"__index_level_0__", b"TOP-SECRET", b"pandas", b"illness") if word in found]
        assert vsplit.join(project).column_names == people().column_names
    with pytest.raises(vsplit.UsageError, match=r"encrypt: \[mrn\]"):
        vsplit.run(project, data=frame.set_index(pd.Index([7, 9, 8], name="mrn")))


def test_field_metadata_stays_out_at_any_depth(tmp_path):
    inner = pa.field("x", pa.int64(), metadata={"note": "TOP-SECRET"})
    schema = pa.schema([inner, pa.field("deep", pa.list_(pa.struct([inner.with_name("y")])))], {"n": "TOP-SECRET"})
    project = Project(tmp_path, {"other_columns": "anywhere"})
    vsplit.run(project, data=pa.table([[1], [[{"y": 1}]]], schema=schema))
    assert b"TOP-SECRET" not in everything_at(project, "a")


def test_id_and_capital_id_each_go_where_the_policy_says(tmp_path):
    data = pa.table({"id": ["PUBLIC"], "ID": ["PRIVATE"]})
    project = Project(tmp_path, {"encrypt": ["ID"], "anywhere": ["id"]})
    vsplit.run(project, data=data)
    assert b"PUBLIC" in everything_at(project, "a") and b"PRIVATE" not in everything_at(project, "a")
    assert vsplit.join(project) == data and vsplit.verify(project).ok and vsplit.verify(project, no_key=True).ok


def test_names_that_yaml_takes_for_booleans_and_numbers_are_kept_apart(tmp_path):
    (tmp_path / "c.yaml").write_text("forbidden: [[no, on, 010]]\nlocations: {a: a, b: b}\nvault: v\nkey: k")
    result = vsplit.run(tmp_path / "c.yaml", data=pa.table({"no": [1], "on": [2], "010": [3]}))
    assert len(result.fragments) == 2


def test_a_value_that_does_not_fit_its_type_is_named_by_line_and_column_only(tmp_path, cli):
    (tmp_path / "s.csv").write_text("name,age\nAlice,30\nBob,SECRET\n")
    project = Project(tmp_path, {"other_columns": "anywhere", "source": {"url": "s.csv", "types": {"age": "int64"}}})
    outcome = cli("run", project.save())
    assert outcome.code == 2 and "3" in outcome.err and "age" in outcome.err
    assert "SECRET" not in outcome.err and "Bob" not in outcome.err


def test_a_bug_does_not_pass_on_a_librarys_message(project, monkeypatch, caplog):
    def fail(schema, groups, key, sealed):
        raise ValueError(str(next(groups).to_pylist()))

    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr("vsplit.engine.write.encode_part", fail)
    with pytest.raises(vsplit.InternalError, match="unexpected ValueError") as error:
        vsplit.run(project, data=people())
    assert "NAME-" not in str(error.value) + caplog.text
    assert error.value.__cause__ is error.value.__context__ is None
