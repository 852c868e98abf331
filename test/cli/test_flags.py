from dataclasses import dataclass

import pytest

from mapnav_ros.cli.flags import add_settings, read_settings
from mapnav_ros.cli.parser import Parser
from mapnav_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class OvenSettings(Settings):
    """How to bake."""

    bake_time: float = setting(60.0, "Time at 100 % power.", unit="s", low=-5.0)
    trays: int = setting(0, "Derived: all.", low=1, derived=True)
    fan: bool = setting(True, "Blow.")
    grill: bool = setting(False, "Brown.")
    shelf: str = setting("top", "Where.", choices=("top", "bottom"))


def parser(**options):
    made = Parser(prog="bake")
    add_settings(made, OvenSettings, **options)
    return made


def read(words):
    return read_settings(parser().parse_args(words.split()), OvenSettings)


def test_no_flags_give_the_defaults():
    assert read("") == OvenSettings()


def test_every_kind_of_setting_can_be_given():
    given = read("--bake-time -1e-3 --trays 2 --no-fan --grill --shelf bottom")
    assert given == OvenSettings(bake_time=-0.001, trays=2, fan=False, grill=True, shelf="bottom")


def test_zero_is_not_taken_for_derived(capsys):
    with pytest.raises(SystemExit):
        read("--trays 0")
    assert "--trays: must be a whole number of at least 1, not '0'" in capsys.readouterr().err


def test_help_gives_meaning_and_default_under_the_groups_heading():
    common, rare = parser(common=["shelf"], without=["grill"]).format_help().split("how to bake:")
    assert "--shelf top|bottom" in common
    assert "Time at 100 % power. Default: 60.0 s." in rare
    assert "--grill" not in common + rare
