"""Values typed on the command line as KEY=VALUE."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sensi.errors import InputError
from sensi.inputs.yamlfile import parse_yaml
from sensi.network.options import PATH_OPTIONS

_PATH_KEYS = {"path", "table", *PATH_OPTIONS}
_EXAMPLES = {"--set": "design.samples=512", "--error": "flow=60veh/h"}


def parse_settings(settings: Sequence[str], flag: str = "--set") -> dict[str, Any]:
    """A value is YAML. A path starts in the working folder if it is there, as a shell completes it."""
    values = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"{flag} {setting}: expected KEY=VALUE, such as {_EXAMPLES[flag]}.")
        if key in values:
            raise InputError(f"{flag} {key} is given twice. Keep one.")
        values[key] = _value(key, text)
    return values


def _value(key: str, text: str) -> Any:
    if key.rpartition(".")[2] in _PATH_KEYS and text and (path := Path(text).expanduser()).exists():
        return str(path.absolute())
    is_plain = not text.startswith(("[", "{", '"', "'"))
    if is_plain and (key == "name" or key.endswith(".path") or " #" in text or ": " in text):
        return text
    return parse_yaml(text, f"--set {key}").data
