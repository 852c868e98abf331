"""Two hosts on one machine: network namespaces joined by a virtual cable, and by nothing else."""

import subprocess
from contextlib import ExitStack, contextmanager

import pytest


class Host:
    """A network namespace that lasts as long as the process which holds it."""

    def __init__(self, stack):
        pipe = subprocess.PIPE
        holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=pipe, stdout=pipe, bufsize=0)
        stack.enter_context(holder).stdin.write(b"\n")
        if not holder.stdout.readline():  # once it echoes, it is inside
            raise PermissionError("unshare failed")
        self.pid = holder.pid

    def command(self, *words):
        return ["nsenter", f"--target={self.pid}", "--net", *map(str, words)]

    def run(self, *words):
        return subprocess.run(self.command(*words), check=True, capture_output=True, text=True)


@contextmanager
def two_hosts():
    """Skips the test where namespaces cannot be made."""
    with ExitStack() as stack:
        try:
            hosts = Host(stack), Host(stack)
            peer = ("peer", "name", "cable", "netns", hosts[1].pid)
            hosts[0].run("ip", "link", "add", "name", "cable", "type", "veth", *peer)
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        for number, host in enumerate(hosts, 1):
            host.run("ip", "address", "add", f"192.0.2.{number}/24", "dev", "cable")
            for device in ("lo", "cable"):
                host.run("ip", "link", "set", "dev", device, "up")
            host.run("ip", "route", "add", "224.0.0.0/4", "dev", "cable")  # DDS's discovery
        yield hosts
