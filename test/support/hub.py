"""A machine that has no weights yet, and whose network is down or hangs."""

import contextlib
import socket

# Imported now: it reads the environment once, and must not see what `cut_off` puts there.
from huggingface_hub import constants


@contextlib.contextmanager
def cut_off(monkeypatch, folder, hanging=False):
    """Give new processes an empty cache, and a hub that refuses them or never answers."""
    with socket.socket() as hub:
        hub.bind(("127.0.0.1", 0))
        if hanging:
            hub.listen()
        cache = str(folder / "hub")
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{hub.getsockname()[1]}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("HF_HUB_OFFLINE", raising=False)
        monkeypatch.setenv("HF_HUB_CACHE", cache)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", cache)
        yield hub
