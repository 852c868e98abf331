"""A progress bar on a terminal, and nothing elsewhere."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def counted(items: Iterable[Item], doing: str, total: int, unit: str, show: bool) -> Iterable[Item]:
    """Pass the items through, counting them on stderr if `show`."""
    return tqdm(items, doing, total, leave=False, unit=unit, disable=None if show else True)
