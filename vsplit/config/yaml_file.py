"""Reads YAML as it was typed: every scalar is text, every node keeps its line, and no key may repeat."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from vsplit.config.origins import ConfigErrors, KeyPath, Origins
from vsplit.config.secrets import without_keys
from vsplit.errors import UsageError

MAX_BYTES = 4 << 20
MAX_NODES = 200_000  # Nodes are counted with aliases expanded.
MAX_DEPTH = 16

_BOMS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(slots=True)
class _Node:
    line: int
    value: "str | list[_Node] | list[tuple[_Node, _Node]]"
    is_mapping: bool = False
    plain: bool = False
    size: int = 1
    height: int = 0
    alias: str | None = None


def read_yaml(path: Path) -> tuple[Any, ConfigErrors]:
    """Return the file as dicts, lists and strings, with the problems that did not stop it from being read."""
    text = _decode(path)
    try:
        root = _composed(text, str(path))
    except yaml.YAMLError as error:
        raise UsageError(without_keys(_explain(error, text, path))) from None
    problems = ConfigErrors(Origins(str(path)))
    return _plain(root, (), problems), problems


def _composed(text: str, file: str) -> _Node:
    """libyaml is many times faster. PyYAML's own parser accepts a little more, and describes errors better."""
    with suppress(yaml.YAMLError):
        if yaml.__with_libyaml__:
            return _Composer(text, file, yaml.CSafeLoader).document()
    return _Composer(text, file, yaml.SafeLoader).document()


def _decode(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        shown = without_keys(str(path))
        raise UsageError(
            f"cannot read the config {shown}: {error.strerror}. `vsplit init SOURCE` writes one."
        ) from None
    if len(data) > MAX_BYTES:
        raise UsageError(f"{path} is over {MAX_BYTES >> 20} MiB, the limit for a config. Is it the right file?")
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8-sig"
    encoding = next((name for name, marks in _BOMS.items() if data.startswith(marks)), unmarked)
    try:
        return data.decode(encoding).rstrip("\x1a")  # DOS tools end a file with Ctrl-Z.
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}:{line}: this is not UTF-8 or UTF-16 text. Save the config as UTF-8.") from None


def _explain(error: yaml.YAMLError, text: str, path: Path) -> str:
    """Describe a syntax error without the snippet that PyYAML would show, since the line may hold a password."""
    if isinstance(error, yaml.reader.ReaderError):
        line = text.count("\n", 0, error.position) + 1
        return f"{path}:{line}: a control character cannot stand in YAML. Remove it."
    assert isinstance(error, yaml.MarkedYAMLError) and error.problem_mark
    mark = error.problem_mark
    lines = re.split(r"\r\n|[\r\n]", text)[: mark.line + 1]
    if "\t" in lines[-1][: mark.column + 1]:
        return f"{path}:{mark.line + 1}: YAML allows no tab here. Replace tabs by spaces."
    if lines[-1].startswith("```"):
        return f"{path}:{mark.line + 1}: this is a Markdown code fence. Remove it, and the one that closes it."
    for number, content in enumerate(lines, 1):  # The parser may fail only some lines after the cause.
        if "\xa0" in content.partition("#")[0]:
            return f"{path}:{number}: this line holds no-break spaces. Replace them by plain spaces."
    return f"{path}:{mark.line + 1}: not valid YAML: {error.problem}. Check the indentation, quotes and brackets."


class _Composer:
    """Builds nodes from parser events. Aliases share children, so an alias bomb is measured but never expanded."""

    def __init__(self, text: str, file: str, loader: Any) -> None:
        # Blanks at a line's end mean nothing, yet PyYAML refuses tabs among them.
        self._events = yaml.parse(re.sub(r"(?m)(?<![ \t])[ \t]+(?=\r?$)", "", text), Loader=loader)
        self._file, self._count = file, 0
        self._anchors: dict[str, _Node] = {}

    def document(self) -> _Node:
        roots = (self._node(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent))
        nodes = list(islice((node for node in roots if node.value != ""), 2))
        if len(nodes) > 1:
            raise self._refuse(nodes[1].line, "a second YAML document starts here. Remove the `---` above it.")
        if not nodes or not nodes[0].is_mapping:
            raise self._refuse(1, "a config is a YAML mapping, with keys such as `forbidden:`. See `vsplit init`.")
        return nodes[0]

    def _node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        self._count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refuse(line, "this alias has no finished anchor above it. Quote text that starts with `*`.")
            return replace(self._anchors[event.anchor], alias=event.anchor)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self._refuse(line, "YAML tags are not supported. Quote text that starts with `!`.")
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(line, event.value, plain=not event.style and not event.tag)
        else:
            node = self._collection(line, isinstance(event, yaml.MappingStartEvent), depth)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _collection(self, line: int, is_mapping: bool, depth: int) -> _Node:
        children, size, height = [], 1, 1
        while depth + height <= MAX_DEPTH and not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            children.append(child := self._node(event, depth + 1))
            size, height = size + child.size, max(height, child.height + 1)
            if size > MAX_NODES or self._count > MAX_NODES:
                raise self._refuse(line, f"with its aliases expanded, the config has over {MAX_NODES:,} items.")
        if depth + height > MAX_DEPTH:
            raise self._refuse(line, f"the config is nested more than {MAX_DEPTH} levels deep.")
        value = list(zip(children[::2], children[1::2], strict=True)) if is_mapping else children
        return _Node(line, value, is_mapping, size=size, height=height)

    def _refuse(self, line: int, message: str) -> UsageError:
        return UsageError(f"{self._file}:{line}: {message}")


def _plain(node: _Node, path: KeyPath, problems: ConfigErrors) -> Any:
    lines = problems.origins.lines
    lines.setdefault(path, node.line)
    if node.alias:
        problems.origins.aliases[path] = node.alias
    children: Any = node.value
    if isinstance(children, str):
        # In a list, `null` is a column's name. Only a key's value can be absent.
        return None if node.plain and children in _NULLS and isinstance(path[-1], str) else children
    if not node.is_mapping:
        return [_plain(child, (*path, index), problems) for index, child in enumerate(children)]
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, child in children:
        here = f"{problems.origins.file}:{key.line}"
        if not isinstance(key.value, str):
            problems.found.append(f"{here}: a key must be plain text. Quote it.")
        elif key.value == "<<" and key.plain:
            bases = _plain(child, (*path, "<<"), problems)
            for base in bases if isinstance(bases, list) else [bases]:
                if isinstance(base, dict):
                    merged = base | merged
                else:
                    problems.found.append(f"{here}: `<<` merges mappings only.")
        elif key.value in own:
            first = lines[*path, key.value]
            problems.found.append(f"{here}: {key.value!r} is repeated (first on line {first}). Merge the two.")
        else:
            lines[*path, key.value] = key.line
            own[key.value] = _plain(child, (*path, key.value), problems)
    return merged | own
