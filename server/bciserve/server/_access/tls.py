"""One certificate for both ports."""

import ssl
from pathlib import Path
from typing import NamedTuple

import grpc

from bciserve._common import InputError


class Tls(NamedTuple):
    for_grpc: grpc.ServerCredentials
    for_http: ssl.SSLContext


def load_tls(certificate: Path | None, key: Path | None) -> Tls | None:
    if not (certificate or key):
        return None
    if not (certificate and key):
        raise InputError("TLS needs both --tls-cert and --tls-key. Give the other one too.")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        pair = key.read_bytes(), certificate.read_bytes()
        # The password keeps an encrypted key from prompting for one.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"{certificate} and {key} are not a certificate and its key. "
            "Give both as PEM, with no password."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename} ({error.strerror}). Check the path."
        ) from None
    return Tls(grpc.ssl_server_credentials([pair]), context)
