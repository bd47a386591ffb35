"""Wakes a waiting worker loop on this machine."""

import socket
from contextlib import suppress


class Wakeup:
    """A pair of sockets, which child processes can share. Unlike a lock, a process cannot die holding it."""

    def __init__(self) -> None:
        self._sender, self._receiver = socket.socketpair()

    def send(self) -> None:
        self._sender.setblocking(False)
        with suppress(BlockingIOError):  # it is full of wake-ups already
            self._sender.send(b"!")

    def wait(self, seconds: float) -> None:
        self._receiver.settimeout(seconds)
        with suppress(TimeoutError):
            self._receiver.recv(4096)
