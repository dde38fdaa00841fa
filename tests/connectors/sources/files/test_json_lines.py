import gzip
import json

import pyarrow as pa
import pytest

from tests.connectors.sources.reading import read, refusal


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
def test_a_bad_line_is_refused_with_its_number(file, line, cause):
    message = refusal(file('{"a": 1}\n\n' + line, "t.jsonl"))
    assert "line 3" in message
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
