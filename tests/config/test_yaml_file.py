import pytest

import vsplit
from vsplit.config import load_config

TEXT = "encrypt: [né]\nforbidden:\n  - [a, b]  # a comment\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "c.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(tmp_path / "c.yaml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", " \t\n"])
def test_any_way_of_saving_gives_the_same_config(load, encoding, line_end):
    config = load(TEXT.replace("\n", line_end).encode(encoding))
    assert (config.table, config.encrypt, config.forbidden) == ("c", ("né",), (("a", "b"),))


def test_names_are_the_text_as_typed(load):
    names = ("no", "on", "010", "2020", "null", "~", "1e3", "2020-01-01", "${HOME}")
    assert load(f"forbidden:\n  - [{', '.join(names[:-1])}, '{names[-1]}']").forbidden == (names,)


def test_anchors_and_merges_work(load):
    config = load("x-eu: &eu {region: eu-1}\nforbidden: [&p [a, b]]\ntogether: [*p]\nvault: {url: v, <<: *eu}")
    assert (config.together, config.vault.region) == ((("a", "b"),), "eu-1")


@pytest.mark.parametrize(("use", "warned"), [("", True), ("<<: *rules", False), ("forbidden: [[a, b]]", False)])
def test_a_rule_under_a_key_for_anchors_draws_a_warning_unless_it_is_used(load, caplog, use, warned):
    config = load(f"x-groups: &rules\n  forbidden: [[a, b]]\nencrypt: [c]\n{use}")
    assert ("c.yaml:2: 'forbidden' is indented under 'x-groups'" in caplog.text) == (not config.forbidden) == warned


BOMB = "x-0: &a0 [x, x]\n" + "".join(f"x-{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}x]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "forbidden: [[a, b]]\nencrypt: [c]\nforbidden: [[d, e]]",
            r"c.yaml:3: 'forbidden' is repeated \(first on line 1",
        ),
        ("forbidden:\n\t- [a, b]", "c.yaml:2: YAML allows no tab"),
        ("table:\xa0t\nsource: x", "c.yaml:1: this line holds no-break spaces"),
        ("```yaml\ndrop: [a]\n```", "c.yaml:1: this is a Markdown code fence"),
        ("encrypt: [né]".encode("cp1252"), "Save the config as UTF-8"),
        (BOMB, "over 200,000 items"),
        ("drop: " + "[" * 100_000, "nested more than 16"),
        ("x: &a [*a]", "no finished anchor"),
        ("#" * (5 << 20), "over 4 MiB"),
        ("drop: !!python/object:os.system x", "tags are not supported"),
        ("drop: [a]\n---\ndrop: [b]", "c.yaml:3: a second YAML document"),
        ("", "a config is a YAML mapping"),
        ("drop: [a\0]", "control character"),
    ],
    ids=range(13),
)
def test_refuses_with_the_cause(load, text, message):
    with pytest.raises(vsplit.UsageError, match=message):
        load(text)


def test_a_syntax_error_does_not_quote_its_line(load):
    with pytest.raises(vsplit.UsageError, match=r"c.yaml:1") as error:
        load("source: {url: postgresql://me:hunter2@host/db, query: ]")
    assert "hunter2" not in str(error.value)


def test_a_million_items_are_refused_without_the_slow_parser(load, monkeypatch):
    monkeypatch.delattr("yaml.SafeLoader")
    with pytest.raises(vsplit.UsageError, match="over 200,000 items"):
        load(f"drop: [{'a,' * 1_000_000}]")


@pytest.mark.parametrize("word", ["false", "False", "no", "off"])
def test_hold_back_takes_the_same_words_for_false_as_other_keys(load, word):
    config = load(f"hold_back: {word}\noverlap: {word}")
    assert config.hold_back is config.overlap is False
