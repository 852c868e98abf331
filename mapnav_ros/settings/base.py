"""How a setting is declared, listed and checked."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, TypeVar

from mapnav_ros.errors import SettingError

Value = TypeVar("Value", bool, int, float, str)


@dataclass(frozen=True)
class Setting:
    """The description of one setting. Its type is that of its default."""

    default: bool | int | float | str
    meaning: str
    unit: str = ""
    low: float | None = None  # the range includes both ends
    high: float | None = None
    choices: tuple[str, ...] = ()
    derived: bool = False  # zero stands for a value worked out from the data

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` in this setting's type, or refuse it by name."""
        kind = type(self.default)
        if hasattr(value, "item"):  # a NumPy scalar
            value = value.item()
        if kind is float and type(value) is int:
            value = float(value)
        if type(value) is not kind or not self._allows(value):
            raise SettingError(f"{name} must be {self.allowed}, not {value!r}")
        return value

    def flag(self, name: str) -> str:
        """Return `--foo-bar` for `foo_bar`, or `--no-foo-bar` for a switch that starts on."""
        return ("--no-" if self.default is True else "--") + name.replace("_", "-")

    @property
    def allowed(self) -> str:
        """The values that it can take, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        text = words[type(self.default)]
        if self.low is not None and self.high is not None:
            text += f" from {self.low:g} to {self.high:g}"
        elif self.low is not None:
            text += f" of at least {self.low:g}"
        elif self.high is not None:
            text += f" of at most {self.high:g}"
        return f"{text} ({self.unit})" if self.unit else text

    def _allows(self, value: Any) -> bool:
        if isinstance(value, str):
            return not self.choices or value in self.choices
        if self.derived and value == 0:
            return True
        return (
            math.isfinite(value)
            and (self.low is None or value >= self.low)
            and (self.high is None or value <= self.high)
        )


def setting(default: Value, meaning: str, **details: Any) -> Value:
    """Declare a field of a `Settings` class; `details` are the other fields of `Setting`."""
    return dataclasses.field(
        default=default, metadata={"setting": Setting(default, meaning, **details)}
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of settings, checked when it is made."""

    def __post_init__(self) -> None:
        for name, described in self.described().items():
            object.__setattr__(self, name, described.checked(name, getattr(self, name)))

    @classmethod
    def described(cls) -> dict[str, Setting]:
        """Return each setting's description by name, in the order declared."""
        return {field.name: field.metadata["setting"] for field in dataclasses.fields(cls)}
