"""A TCP relay on loopback, whose connections can be frozen or cut."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, target):
        self.target, self._pairs, self._frozen = target, [], set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def freeze(self):
        """The open connections go on taking bytes, and never answer. New ones work."""
        self._frozen.update(end for pair in list(self._pairs) for end in pair)

    def cut(self):
        pairs, self._pairs = self._pairs, []
        for pair in pairs:
            self._hang_up(*pair)

    def close(self):
        self._hang_up(self._listener)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self.target))
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._pairs.append((near, far))  # only now, as `cut` may close them at once
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                if source not in self._frozen:
                    sink.sendall(data)
        if source not in self._frozen:
            self._hang_up(source, sink)

    @staticmethod
    def _hang_up(*ends):
        for end in ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()
