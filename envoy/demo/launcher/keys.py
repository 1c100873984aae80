"""Keys and secrets. They are made at the first start and kept, so that tokens outlive a restart."""

import base64
import secrets
import shlex
from collections.abc import Callable
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from accounts import JOB_SECRET

RANDOM = [
    "OP_SEALING_SECRET",
    "OP_FACTOR_SECRET",
    "PIPE_TOKEN",
    "WIKI_SECRET",
    "REPORTS_SECRET",
    "COOKIE_SECRET",
]


def load_secrets(path: Path) -> dict[str, str]:
    """Reads a file of NAME='value' lines, after adding to it whatever it lacks."""
    text = path.read_text() if path.exists() else ""
    lines = (line.partition("=") for line in shlex.split(text, comments=True))
    known = {name: value for name, _, value in lines}
    added = {name: make() for name, make in _makers().items() if name not in known}
    if added:
        with path.open("a") as file:
            file.write("\n" if text and not text.endswith("\n") else "")
            file.writelines(f"{name}='{value}'\n" for name, value in added.items())
    return known | added


def _makers() -> dict[str, Callable[[], str]]:
    return {
        "OP_RSA_KEY": lambda: _one_line(rsa.generate_private_key(65537, key_size=2048)),
        "OP_EC_KEY": lambda: _one_line(ec.generate_private_key(ec.SECP256R1())),
        "BACKUP_JOB_SECRET": lambda: JOB_SECRET,
        **dict.fromkeys(RANDOM, lambda: secrets.token_urlsafe(32)),
    }


def _one_line(key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey) -> str:
    """The provider also takes PEM wrapped in base64, which suits an environment file."""
    pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return base64.b64encode(pem).decode()
