"""A key for each robot: the files that hold them, and Ed25519 signatures on beacons."""

import hashlib
import os
import tomllib
from pathlib import Path

import tomli_w
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env._support.schema import check_format

from .beacon import MOST_ROBOTS

_FORMAT = 1
_LARGEST_FILE = 20_000
SIGNATURE_BYTES = 64


class Keys:
    """One robot's private key, and every robot's public key.

    Attributes:
        swarm_secret: known to the holders of these files alone, since no public key is ever sent.
    """

    def __init__(self, index: int, private: bytes, public: list[bytes]) -> None:
        self.index = index
        self.robots = len(public)
        self.swarm_secret = hashlib.sha256(b"".join(public)).digest()
        self._private = Ed25519PrivateKey.from_private_bytes(private)
        self._public = [Ed25519PublicKey.from_public_bytes(key) for key in public]
        if self._private.public_key() != self._public[index]:
            raise ValueError("the private key does not match the public one")

    def __deepcopy__(self, memo: object) -> "Keys":
        return self

    def sign(self, body: bytes) -> bytes:
        return self._private.sign(body)

    def is_from(self, sender: int, body: bytes, signature: bytes) -> bool:
        try:
            self._public[sender].verify(signature, body)
        except InvalidSignature:
            return False
        return True


def write_keys(robots: int, folder: Path) -> list[Path]:
    """Write a new file for each robot, which only its owner can read."""
    count = whole_number(robots, "robots", 1, MOST_ROBOTS)
    paths = [folder / f"robot_{index}.toml" for index in range(count)]
    if taken := next(folder.glob("robot_*.toml"), None):
        raise ValueError(f"{taken} exists; keys are never overwritten, so name another folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    private = [Ed25519PrivateKey.generate() for _ in paths]
    public = [key.public_key().public_bytes_raw() for key in private]
    for index, path in enumerate(paths):
        content = {
            "format": _FORMAT,
            "index": index,
            "private_key": private[index].private_bytes_raw().hex(),
            "public_keys": [key.hex() for key in public],
            "checksum": _checksum(public),
        }
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "wb") as file:
            tomli_w.dump(content, file)
    return paths


def read_keys(path: str | os.PathLike[str], index: int, robots: int) -> Keys:
    """Read a robot's file. No error quotes from it."""
    if not isinstance(path, str | os.PathLike) or "private_key" in str(path):
        raise ValueError("keys: expected the name of a file from `robust-swarm keys`")
    try:
        with Path(path).expanduser().open("rb") as file:
            keys = _parsed(file.read(_LARGEST_FILE))
    except OSError as error:
        raise ValueError(f"keys: cannot read {path}: {error.strerror}") from None
    if keys is None:
        raise ValueError(f"keys: {path} is damaged, or is not from `robust-swarm keys`")
    if keys.index != index:
        raise ValueError(f"keys: {path} is that of robot {keys.index}, not {index}")
    if keys.robots < robots:
        raise ValueError(f"keys: {path} has keys for {keys.robots} robots, not {robots}")
    return keys


def _parsed(raw: bytes) -> Keys | None:
    try:
        content = tomllib.loads(raw.decode())
    except (ValueError, RecursionError):
        return None
    if "private_key" in content and isinstance(content.get("format"), int):
        check_format(content["format"], "file of keys", _FORMAT)
    try:
        public = [bytes.fromhex(key) for key in content["public_keys"]]
        if content["checksum"] != _checksum(public) or content["format"] != _FORMAT:
            return None
        return Keys(content["index"], bytes.fromhex(content["private_key"]), public)
    except (ValueError, LookupError, TypeError):
        return None


def _checksum(public: list[bytes]) -> str:
    """Only this reveals a damaged key of another robot."""
    return hashlib.blake2s(b"".join(public), digest_size=4).hexdigest()
