"""Errors that a user can cause and cure. Each message names the cause and the cure."""


class MapnavError(Exception):
    """Base of every expected failure. Anything else is a bug and keeps its traceback."""


class SettingError(MapnavError):
    """A setting, flag or parameter has a value that it cannot take."""


class InputError(MapnavError):
    """A drive, table, bag or floor plan cannot be used."""


class FrameError(InputError):
    """One frame cannot be used; the drive goes on without it."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause  # a word or two, by which dropped frames are counted


class ModelError(MapnavError):
    """A network is missing, damaged, or not the one that the map was made with."""


class DownloadError(ModelError):
    """A network's weights are not on this machine, and the hub cannot supply them."""


class MapFileError(MapnavError):
    """A map cannot be read or written."""


class MappingError(MapnavError):
    """No map that keeps the rules exists for this drive and these settings."""


class PlanningError(MapnavError):
    """No path exists between the start and the goal."""


class SolverError(MapnavError):
    """A solver stopped without reaching the optimum."""
