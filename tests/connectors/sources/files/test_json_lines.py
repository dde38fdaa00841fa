import gzip
import json

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.connectors.sources.fast_and_slow import assert_agree
from tests.connectors.sources.reading import read, refusal
from vsplit_connectors.sources.files import json_lines
from vsplit_connectors.sources.files.json_blocks import JsonBlock


def lines(*rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


def test_values_keep_their_json_types(file):
    rows = [
        {"n": 2**53 + 1, "f": 1, "s": "2024-01-31", "z": "7", "o": {"a": [1, None], "b": None}, "l": []},
        {"n": None, "f": 0.1 + 0.2, "s": "a\u2028😀", "z": "8", "o": {"a": None, "b": True}, "l": [{"k": "v"}]},
    ]
    content = lines(*rows)
    for form in (content, "\ufeff" + content.replace("\n", "\r\n\r\n"), content.encode("utf-16")):
        assert read(file(form, "t.jsonl")).to_pylist() == rows
    assert read(file(gzip.compress(content.encode()), "t.ndjson.gz")).schema.field("f").type == pa.float64()


def test_a_key_or_a_type_that_comes_late_counts(file, tmp_path):
    file(lines(*[{"a": 1}] * 3000), "d/0.jsonl")
    file(lines({}, {"a": 0.5, "late": "x"}), "d/1.jsonl")
    assert read(tmp_path / "d", memory=1 << 16)[-3:].to_pydict() == {"a": [1, None, 0.5], "late": [None, None, "x"]}


@pytest.mark.parametrize(
    "texts",
    [
        ["1", "true"],
        ["1", "12345678901234567891"],
        ["0.5", "9007199254740993"],
        ["0.5", "0.12345678901234567890123"],
        ["1e999"],
        ["{}"],
        ['{"a":[1]}', '{"a":["x"]}'],
    ],
    ids=str,
)
def test_what_no_type_holds_stays_json_text(file, caplog, texts):
    assert read(file("".join(f'{{"x": {text}}}\n' for text in texts), "t.jsonl"))["x"].to_pylist() == texts
    assert "kept as JSON text" in caplog.text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"a": SECRET}', "not valid JSON"),
        ('{"a": "SECRET"} {"a": 2}', "not valid JSON"),
        ('["SECRET"]', "no object"),
        ('{"SECRET": 1, "SECRET": 2}', "twice"),
        ('{"a": "SECRET\\ud800"}', "surrogate"),
        pytest.param('{"a": ' + "[" * 33 + "]" * 33 + "}", "32 levels", id="deep"),
        pytest.param('{"a": ' + "[" * 200_000, "32 levels", id="bottomless"),
    ],
)
@pytest.mark.parametrize("good", [1, 200])
def test_a_bad_line_is_refused_with_its_number(file, line, cause, good):
    message = refusal(file('{"a": "x", "SECRET": 1}\n' * good + "\n" + line, "t.jsonl"))
    assert f"line {good + 2}" in message
    assert cause in message
    assert "SECRET" not in message


def test_a_string_among_other_values_has_no_quotes(file, caplog):
    assert read(file(lines({"x": "A1"}, {"x": 77}), "t.jsonl"))["x"].to_pylist() == ["A1", "77"]
    assert "without its quotes" in caplog.text


def test_a_declared_type_names_the_line_that_does_not_fit(file):
    path = file('{"d": "2024-01-31"}\n\n{"d": "soon"}\n', "t.jsonl")
    assert "line 3, column 'd'" in refusal(path, types={"d": "date"})


def test_null_values_leave_numbers_numbers(file):
    assert read(file(lines({"a": 1}, {"a": "n/a"}), "t.jsonl"), null_values=["n/a"])["a"].to_pylist() == [1, None]


def test_python_parses_only_the_first_lines_of_a_regular_file(file, monkeypatch):
    parsed, decoded = [], JsonBlock._decoded
    monkeypatch.setattr(JsonBlock, "_decoded", lambda *given: parsed.append(1) or decoded(*given))
    rows = [{"n": 17 * 10**14 + n, "f": n / 7, "s": f"é\n{n}", "o": {"l": [n, None]}} for n in range(2000)]
    assert read(file(lines(*rows), "t.jsonl")).to_pylist() == rows
    assert len(parsed) < 100


INTEGERS = st.integers(-99, 99).map(str) | st.sampled_from(["-0", str(2**53), str(2**53 + 1), str(2**63), "9" * 400])
FRACTIONS = st.floats().map(json.dumps) | st.sampled_from(
    ["-0.0", "1E5", "1e999", "1e-999", "0.10000000000000001", "0.1234567890123456789", "9" * 400 + ".5", "1.50"]
)
STRINGS = st.builds(json.dumps, st.text(max_size=3), ensure_ascii=st.booleans()) | st.sampled_from(
    ['"n/a"', '"n\\/a"', '"2024-01-31"', '"7"', '",\\"a\\":1"', '"0.1234567890123456789"', '"\\u0000"']
)
KEYS = st.sampled_from(['"a"', '"b"', '"é"', '"\\u0061"', '""', '","'])
FAULTS = ["", " ", "null", "{}{}", '{"a":01}', '{"a":1,}', '{"a":"\t"}', '{"a":null,"a":null}', '{"a":"\\udc00"}', "{"]


def objects(members):
    pairs = st.fixed_dictionaries({}, optional=members).map(dict.items)
    return st.builds(lambda own, gap: "{" + f",{gap}".join(f"{k}:{gap}{v}" for k, v in own) + "}", pairs, GAPS)


def arrays(items):
    return st.lists(items, max_size=3).map(lambda own: f"[{','.join(own)}]")


def members(kinds):
    """Each key keeps to one kind of value, as in most files."""
    return st.lists(st.tuples(KEYS, kinds), min_size=1, max_size=3, unique_by=lambda pair: json.loads(pair[0])).map(
        dict
    )


GAPS = st.sampled_from(["", " "])
SCALARS = [INTEGERS, FRACTIONS, STRINGS, st.sampled_from(["true", "false"])]
KINDS = st.recursive(
    st.sampled_from([*SCALARS, INTEGERS | FRACTIONS, INTEGERS | st.just('"n/a"'), st.one_of(SCALARS)]),
    lambda kinds: kinds.map(arrays) | members(kinds).map(objects),
    max_leaves=4,
).map(lambda kind: kind | st.just("null"))


@settings(max_examples=120)
@given(st.data(), members(KINDS), st.sampled_from([(), ("n/a", "7")]), st.sampled_from(["\n", "\r\n", "\r"]))
def test_arrow_and_python_read_the_same_cells(tmp_path, monkeypatch, data, columns, null_values, end):
    monkeypatch.setattr(json_lines, "_FEW_LINES", 1)
    rows = data.draw(st.lists(objects(columns), min_size=3, max_size=8))
    if data.draw(st.integers(0, 4)) == 4:
        rows.insert(data.draw(st.integers(0, len(rows))), data.draw(st.sampled_from(FAULTS)))
    (path := tmp_path / "t.jsonl").write_bytes(end.join(rows).encode())
    assert_agree(path, null_values=null_values, memory=data.draw(st.sampled_from([1 << 28, 1 << 10])))


def test_thousands_of_keys_get_no_pattern_that_is_slower_than_python(file, monkeypatch):
    patterns, matches = [], json_lines.matches
    monkeypatch.setattr(json_lines, "matches", lambda *given: patterns.append(given[1]) or matches(*given))
    rows = [{f"key_{key}": row for key in range(row % 50, 1500, 50)} for row in range(100)]
    assert read(file(lines(*rows), "t.jsonl"))["key_1499"].drop_null().to_pylist() == [49, 99]
    assert set(patterns) == {json_lines.NO_LINE}


def test_a_block_is_not_cut_short_by_the_size_of_a_read(file, monkeypatch):
    sizes, by_arrow = [], json_lines.JsonPiece._by_arrow
    monkeypatch.setattr(
        json_lines.JsonPiece, "_by_arrow", lambda *given: sizes.append(len(given[1])) or by_arrow(*given)
    )
    rows = [{"a": str(number) * 100_000} for number in range(10)] * 2
    assert read(file(lines(*rows), "t.jsonl"), memory=1 << 34).to_pylist() == rows and sizes == [20]
