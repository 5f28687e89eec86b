"""Scripted peers that share no code with the simulators' servers."""

import os
import select
import socket
import threading
import time
from contextlib import suppress

from instruments.links.base import LinkStyle

TIMEOUT_S = 0.5
QUICK = LinkStyle("bytes", timeout_s=TIMEOUT_S)


class Stub:
    """Calls `respond(request, send)` in its own thread for each run of bytes that arrives."""

    def __init__(self, respond):
        self.respond = respond
        self.requests = []
        self.connections = []
        self._closing = threading.Event()
        self._threads = []

    def _start(self, target, *arguments):
        self._threads.append(threading.Thread(target=target, args=arguments, daemon=True))
        self._threads[-1].start()

    def _answer(self, source, receive, send):
        with suppress(OSError, ValueError):
            while not self._closing.is_set():
                if select.select([source], [], [], 0.02)[0]:
                    if not (request := receive(4096)):
                        return
                    self.requests.append(request)
                    self.respond(request, send)

    def pause(self, duration_s):
        """False once the test is over."""
        return not self._closing.wait(duration_s)

    def close(self):
        self._closing.set()
        for thread in self._threads:
            thread.join(5)


class SocketStub(Stub):
    def __init__(self, respond):
        super().__init__(respond)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._start(self._accept)

    def _accept(self):
        while not self._closing.is_set():
            if select.select([self._listener], [], [], 0.02)[0]:
                connection, _ = self._listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.append(connection)
                self._start(self._answer, connection, connection.recv, connection.sendall)

    def close(self):
        super().close()
        for each in (self._listener, *self.connections):
            each.close()


class TerminalStub(Stub):
    def __init__(self, respond):
        import tty

        super().__init__(respond)
        self._ends = ours, theirs = os.openpty()
        tty.setraw(theirs)
        self.path = os.ttyname(theirs)
        self._start(
            self._answer, ours, lambda size: os.read(ours, size), lambda data: os.write(ours, data)
        )

    def close(self):
        super().close()
        ends, self._ends = self._ends, ()
        for end in ends:
            os.close(end)


def wait_until(condition):
    deadline_s = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)
