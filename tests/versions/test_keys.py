import ssl
from contextlib import suppress

from sensi.cluster.tls import security_from, temporary_keys


def test_fresh_keys_complete_a_handshake():
    """They come from cryptography, and must satisfy this Python's OpenSSL, which is stricter from 3.13."""
    with temporary_keys() as folder:
        security = security_from(folder)
        listening = security.get_listen_args("scheduler")["ssl_context"]
        calling = security.get_connection_args("client")["ssl_context"]
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client, server = calling.wrap_bio(down, up), listening.wrap_bio(up, down, server_side=True)
    for side in (client, server) * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    client.write(b"hello")
    assert server.read() == b"hello"
    assert server.getpeercert()["subject"] == client.getpeercert()["subject"]
