import socket

import pytest


@pytest.fixture
def offline(monkeypatch):
    """Fail a test in which a vendor's library reaches for the network."""

    def refuse(*arguments, **options):
        pytest.fail("A connection was attempted.")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
