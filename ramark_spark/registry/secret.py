"""Finding the master secret. A registry never holds its own current one."""

import os
import re
import secrets
from collections.abc import Collection
from pathlib import Path

from ramark_spark.errors import RamarkError, SecretError, raised_as
from ramark_spark.profile.keys import Secret
from ramark_spark.progress import notice
from ramark_spark.tables import storage

VARIABLE = "RAMARK_SECRET"
MAX_SECRET_BYTES = 1 << 17
_SHORT_SECRET = 16


def secret_file() -> Path:
    configured = Path(os.environ.get("XDG_CONFIG_HOME", ""))
    # The XDG specification has a relative path ignored: the secret must not depend on the working folder.
    return (configured if configured.is_absolute() else Path.home() / ".config") / "ramark" / "secret"


def load_secret(explicit: str | bytes | Secret | None = None, *, create: bool = False) -> Secret:
    """The secret that was passed, else RAMARK_SECRET, else the secret file, which `create` may make."""
    if isinstance(explicit, Secret):
        return explicit
    if explicit is not None:
        return _parse(explicit, "The secret")
    if VARIABLE in os.environ:
        return _parse(os.environ[VARIABLE], VARIABLE)
    path = secret_file()
    if not os.path.lexists(path):
        if not create:
            raise SecretError(
                f"No secret was found. Set {VARIABLE} to the secret that the registry was made with, "
                f"or restore the file {path}."
            )
        _make_file(path)
    return read_secret(path)


def read_secret(file: str | os.PathLike[str]) -> Secret:
    path = Path(file).expanduser()
    with raised_as(SecretError):
        content = storage.read_bytes(str(path), None, what="secret file", limit=MAX_SECRET_BYTES)
    if os.name == "posix" and path.stat().st_mode & 0o007:
        notice(f"Other users can reach the secret in {path}. Restrict it with chmod 600.")
    return _parse(content, f"The secret file {path}")


def fingerprint(secret: Secret) -> str:
    return secret.derive("fingerprint").hex()


def warn_if_short(secret: Secret) -> None:
    if len(secret.value) < _SHORT_SECRET:
        notice("The secret is short enough to be guessed. Prefer 32 or more random characters.")


def make_successor() -> tuple[Secret, Path]:
    """A new secret, in a file of its own: the secret file may serve other registries too."""
    secret = Secret(_random_secret())
    path = _successor_file(fingerprint(secret))
    try:
        path.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        _write(path, secret.value)
    except (OSError, RamarkError) as error:
        raise SecretError(
            f"Cannot make the secret file {path} ({error}). Give the new secret instead."
        ) from None
    return secret, path


def find_successor(wanted: str) -> Secret | None:
    """The secret with this fingerprint, if a rotation on this machine made it."""
    if not re.fullmatch("[0-9a-f]{64}", wanted):
        return None
    path = _successor_file(wanted)
    return read_secret(path) if os.path.lexists(path) else None


def other_successors(known: Collection[str]) -> set[str]:
    """Return the start of the fingerprint of each secret that a rotation made here and is not `known`."""
    try:
        return {file.name for file in {*secret_places()[1].iterdir()}.difference(map(_successor_file, known))}
    except (OSError, RuntimeError):  # There is no such folder, or no home to hold one.
        return set()


def secret_places() -> tuple[Path, Path]:
    """The secret file, and the folder of those that rotations made."""
    return secret_file(), secret_file().with_name("rotated")


def _successor_file(fingerprint: str) -> Path:
    return secret_places()[1] / fingerprint[:32]


def _random_secret() -> bytes:
    return secrets.token_hex(32).encode()


def _write(path: Path, value: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    storage.write_bytes(str(path), value + b"\n", None, private=True)


def _parse(value: object, source: str) -> Secret:
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if not isinstance(value, bytes):
        raise SecretError(f"{source} must be text or bytes, not {type(value).__name__}.")
    # Files, shells and secret stores disagree about a final line end.
    if not value.strip():
        raise SecretError(
            f"{source} is empty. Give it the registry's secret, or 32 or more random characters."
        )
    return Secret(value.strip())


def _make_file(path: Path) -> None:
    try:
        _write(path, _random_secret())
    except (OSError, RamarkError) as error:
        if path.exists():  # Another process won the race, and its secret serves both.
            return
        raise SecretError(f"Cannot make the secret file {path} ({error}). Set {VARIABLE} instead.") from None
    notice(f"Made a new secret in {path}. Back it up: without it no release can be traced.")
