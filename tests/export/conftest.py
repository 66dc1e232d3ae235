import socket

import pytest

# These skip while they are imported, which must be left to the tests that import them.
collect_ignore = ["controller.py", "opx.py", "shf.py"]


@pytest.fixture
def offline(monkeypatch):
    """Fail a test in which a vendor's library reaches for the network."""

    def refuse(*arguments, **options):
        pytest.fail("A connection was attempted.")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
