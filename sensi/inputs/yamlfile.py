"""YAML 1.2 files as plain data that remembers the line of every key."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from sensi.errors import InputError, Key
from sensi.inputs.limits import MAX_SPEC_BYTES, MAX_SPEC_DEPTH, MAX_SPEC_NODES
from sensi.inputs.text import read_text

_STANDARD_TAG = "tag:yaml.org,2002:"


class Written:
    """A number that was typed otherwise than it prints, and may be an id: 12.10 is not road 12.1."""

    text: str


class _WrittenInt(int, Written):
    pass


class _WrittenFloat(float, Written):
    pass


@dataclass
class Document:
    """Parsed YAML. Keys are always text."""

    source: str
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)

    def line_of(self, key: Key) -> int:
        """The line of `key`, or of the nearest thing around it that the file has."""
        return next((self.lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in self.lines), 1)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give any InputError raised inside this file's name and the line of its key."""
        try:
            yield
        except InputError as error:
            line = f", line {self.line_of(error.key)}" if error.key else ""
            raise InputError(f"{self.source}{line}: {error}") from None


def read_yaml(path: str | Path) -> Document:
    path = Path(path)
    if path.is_file() and path.stat().st_size > MAX_SPEC_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_SPEC_BYTES:,} bytes. Move data into CSV tables.")
    return parse_yaml(read_text(path), str(path))


def parse_yaml(text: str, source: str) -> Document:
    text = text.replace("\u00a0", " ")  # pasted from a page, it looks like a space but would join words
    yaml = YAML(typ="safe", pure=True)
    document = Document(source)
    try:
        root = yaml.compose(text)
        if root is not None:
            document.data = _Builder(document, yaml).build(root, ())
    except RecursionError:
        raise InputError(f"{source}: nested more than {MAX_SPEC_DEPTH} deep. Flatten it.") from None
    except MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, source)) from None
    except YAMLError as error:
        raise InputError(f"{source}: not YAML text: {str(error).splitlines()[0]}.") from None
    return document


def _syntax_message(error: MarkedYAMLError, text: str, source: str) -> str:
    line = (error.problem_mark or error.context_mark).line
    has_tab = "\t" in "".join(text.splitlines()[line : line + 1])
    fix = "Use spaces, not tabs." if has_tab else "Check the indentation, brackets and quotes up to there."
    cause = ", ".join(filter(None, [error.context, error.problem]))
    return f"{source}, line {line + 1}: not valid YAML. {fix} The parser says: {cause}."


@dataclass
class _Builder:
    document: Document
    yaml: YAML
    sizes: dict[int, int] = field(default_factory=dict)

    def fault(self, node: Node, message: str) -> InputError:
        return InputError(f"{self.document.source}, line {node.start_mark.line + 1}: {message}")

    def size(self, node: Node) -> int:
        """With aliases expanded, but without expanding them."""
        if id(node) not in self.sizes:
            self.sizes[id(node)] = 1
            pairs = node.value if isinstance(node, MappingNode) else []
            children = node.value if isinstance(node, SequenceNode) else [value for _, value in pairs]
            self.sizes[id(node)] += sum(map(self.size, children))
        return self.sizes[id(node)]

    def build(self, node: Node, key: Key) -> Any:
        if self.size(node) > MAX_SPEC_NODES:
            raise self.fault(node, f"over {MAX_SPEC_NODES:,} values with aliases expanded. Use a CSV table.")
        if len(key) > MAX_SPEC_DEPTH:
            raise self.fault(node, f"nested more than {MAX_SPEC_DEPTH} deep. Does an alias contain itself?")
        self.document.lines.setdefault(key, node.start_mark.line + 1)
        kind = str(node.tag).removeprefix(_STANDARD_TAG)
        if isinstance(node, MappingNode) and kind == "map":
            return self.mapping(node, key)
        if isinstance(node, SequenceNode) and kind == "seq":
            return [self.build(item, (*key, index)) for index, item in enumerate(node.value)]
        if isinstance(node, ScalarNode) and kind in ("str", "timestamp", "value", "merge"):
            return node.value
        if isinstance(node, ScalarNode) and kind in ("int", "float", "bool", "null"):
            return self.typed(node, kind)
        raise self.fault(node, f"the tag '{node.tag}' is not supported. Remove it.")

    def typed(self, node: ScalarNode, kind: str) -> Any:
        # 007 and 12_1 are more likely ids than numbers, and as text they still serve as either.
        if kind == "int" and re.fullmatch(r"0\d+|\d+_\d{1,2}|\d+_\d{4,}|\d{4,}_\d+", node.value):
            return node.value
        try:
            value = self.yaml.constructor.construct_object(node)
        except (ValueError, KeyError):
            raise self.fault(node, f"'{node.value[:40]}' is not a valid {kind}. Put text in quotes.") from None
        if kind in ("int", "float") and str(value) != node.value:
            value = (_WrittenInt if kind == "int" else _WrittenFloat)(value)
            value.text = node.value
        return value

    def mapping(self, node: MappingNode, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for name_node, value_node in node.value:
            if not isinstance(name_node, ScalarNode):
                raise self.fault(name_node, "a key must be a word or a number. Put text with { or [ in quotes.")
            name = name_node.value
            if name == "<<":
                for parent in value_node.value if isinstance(value_node, SequenceNode) else [value_node]:
                    if not isinstance(parent, MappingNode):
                        raise self.fault(name_node, "'<<' takes a mapping, or a list of them.")
                    inherited = self.build(parent, (*key, name)) | inherited
                continue
            if name in own:
                first = self.document.lines[*key, name]
                raise self.fault(name_node, f"the key '{name}' is repeated from line {first}. Keep one.")
            if node.flow_style and name[:1].isdigit() and value_node.value == "":
                raise self.fault(name_node, f"',{name}' looks like a decimal comma. Write it with a point.")
            self.document.lines[*key, name] = name_node.start_mark.line + 1
            own[name] = self.build(value_node, (*key, name))
        return inherited | own
