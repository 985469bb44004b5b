"""Loads application certificates and keys, PEM or DER. These calls block, so give them a thread."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from drivers.contract import DeviceError


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey
    application_uri: str


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise DeviceError(f"cannot read {path}: {error.strerror}") from None


def load_certificate(path: Path) -> x509.Certificate:
    data = _read(path)
    try:
        certificate = (x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate)(
            data
        )
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        raise DeviceError(f"{path} is not a certificate in PEM or DER form") from None
    if not isinstance(key, rsa.RSAPublicKey) or key.key_size < 2048:
        raise DeviceError(f"{path} needs an RSA key of 2048 bits or more")
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        raise DeviceError(f"{path} is valid only from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC")
    return certificate


def load_identity(certificate_path: Path, key_path: Path) -> Identity:
    certificate, data = load_certificate(certificate_path), _read(key_path)
    load_key = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        key = load_key(data, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise DeviceError(f"{key_path} is not a private key in PEM or DER form without a passphrase") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise DeviceError(f"{key_path} is not the key of {certificate_path}")
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return Identity(certificate, key, uri)
    raise DeviceError(f"{certificate_path} needs a URI in its subjectAltName, which names the application")
