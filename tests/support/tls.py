"""A certificate for loopback."""

import ssl
import subprocess

from tests.support.needs import program


def self_signed(folder):
    """A server's context, and the files of its certificate and its key."""
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=a -addext subjectAltName=IP:127.0.0.1"
    key, certificate = folder / "key.pem", folder / "cert.pem"
    command = [program("openssl"), *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context, certificate, key
