"""Numbers as a person would write them."""


def count(number: int, thing: str) -> str:
    """Return "1 edge" or "1,200 edges"."""
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def size(length: int) -> str:
    """Return a number of bytes in kB or MB."""
    return f"{length / 1e3:.1f} kB" if length < 1e6 else f"{length / 1e6:.1f} MB"
