"""Small YAML files, read as plain text, lists and dictionaries, so that none can run code."""

import re
from pathlib import Path
from typing import Any

from mapnav_ros.errors import InputError
from mapnav_ros.io.folders.text import read_text
from mapnav_ros.io.limits import MAX_YAML_BYTES

STAND_IN = 0xF700 - 0xDC00  # moves a legacy byte to the private use area, which YAML allows


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the first document's fields by lower-case name, or none if it is no mapping."""
    import yaml  # slow to import

    text = re.sub("[\t\xa0]", " ", read_text(path, MAX_YAML_BYTES))
    text = re.sub(r"\A%YAML:.*", "", text)  # OpenCV's own heading
    text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) + STAND_IN), text)
    try:
        fields = next(yaml.load_all(text, yaml.BaseLoader), None)
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is not valid YAML; correct it: {reason}") from None
    if not isinstance(fields, dict):
        return {}
    return {name.lower(): value for name, value in fields.items()}


def restore_legacy_bytes(text: str) -> str:
    """Return a field's text as `read_text` gave it, so that a file's name can be looked up."""
    return re.sub("[\uf780-\uf7ff]", lambda byte: chr(ord(byte[0]) - STAND_IN), text)
