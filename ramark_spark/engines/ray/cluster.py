"""Which Ray cluster a job runs on: the caller's, the one in RAY_ADDRESS, or an embedded one on loopback."""

import importlib.util
import logging
import os
import secrets
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ramark_spark.errors import RamarkError
from ramark_spark.tables import storage

_OBJECT_STORE_BYTES = 256 << 20  # only the model passes through it; rows go straight to storage
_CLUSTER_CONFIG = "ray_bootstrap_config.yaml"


def require_ray() -> None:
    if importlib.util.find_spec("ray") is None:
        raise RamarkError("The Ray engine needs Ray. Install it with: pip install 'ramark-spark[ray]'")


class _SharedConnection:
    """This is a process's one connection to Ray. Jobs in several threads share it, and the last closes it."""

    def __init__(self) -> None:
        self._lock, self._users, self._opened = threading.Lock(), 0, ExitStack()
        self.is_embedded = False

    def acquire(self, cpus: int | None) -> None:
        import ray

        with self._lock:
            if not ray.is_initialized():
                address = os.environ.get("RAY_ADDRESS")
                self._opened.enter_context(_joined(address) if address else _embedded(cpus))
                self.is_embedded = not address
            self._users += 1

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self.is_embedded = False
                self._opened.close()


_SHARED = _SharedConnection()


@contextmanager
def ray_cluster(cpus: int | None = None) -> Iterator[None]:
    """Be connected to Ray, and leave the process as it was found. `cpus` sizes an embedded cluster."""
    require_ray()
    _SHARED.acquire(cpus)
    try:
        yield
    finally:
        _SHARED.release()


def is_embedded_ray() -> bool:
    """Whether the cluster is one that `ray_cluster` started, and so will never gain a node."""
    return _SHARED.is_embedded


def isolated_environment(home: Path) -> dict[str, str]:
    """The variables that keep a Ray head on loopback. `home` is an empty folder that becomes its HOME.

    Even with usage statistics off, a head guesses its address by a connection to a public one, reports
    that statistics are off, and asks cloud metadata services where it runs unless its home folder holds
    a cluster configuration.
    """
    (home / _CLUSTER_CONFIG).write_text("{}\n")
    return {
        "HOME": str(home),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:1/",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on every system, despite its name: bind to loopback
    }


def _joined(address: str) -> AbstractContextManager[None]:
    failure = f"Could not join the Ray cluster at {storage.display(address)} (RAY_ADDRESS)"
    if address.startswith(("http://", "https://")):
        raise RamarkError(
            f"{failure}: that is a dashboard's address. Submit the job with `ray job submit`, "
            "or set RAY_ADDRESS to the head's HOST:6379."
        )
    return _connection(failure, address=address)


@contextmanager
def _embedded(cpus: int | None) -> Iterator[None]:
    import torch
    from ray._private import ray_constants

    # Ray read RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER into this constant when it was imported.
    networked = ray_constants.ENABLE_RAY_CLUSTER
    ray_constants.ENABLE_RAY_CLUSTER = False
    try:
        with tempfile.TemporaryDirectory(prefix="ramark-ray-") as home:
            _mirror_home(Path(home))
            with _connection(
                "Could not start Ray on this machine",
                isolated_environment(Path(home)) | _usual_token(),
                address="local",
                num_cpus=cpus,
                num_gpus=torch.cuda.device_count(),  # not a GPU that this build of torch cannot use
                include_dashboard=False,
                object_store_memory=_OBJECT_STORE_BYTES,
            ):
                yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = networked


def _mirror_home(stand_in: Path) -> None:
    """Link the user's files into the stand-in: actors need their cloud settings and installed packages."""
    with suppress(OSError, RuntimeError):  # an account may have no home
        for entry in Path.home().iterdir():
            if entry.name not in (_CLUSTER_CONFIG, ".ray"):  # Ray refuses a link for its own folder
                (stand_in / entry.name).symlink_to(entry)


def _usual_token() -> dict[str, str]:
    """Point Ray at the token file that a plain `ray.init` would use, and make it as that would.

    A process keeps the first token that it sees, so a throw-away one would lock the caller out of Ray.
    """
    if {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
        return {}
    with suppress(OSError, RuntimeError, RamarkError):  # with no home to write to, the stand-in gets one
        path = Path.home() / ".ray" / "auth_token"
        if not path.exists():
            storage.write_bytes(path, secrets.token_hex(32).encode(), private=True)
        return {"RAY_AUTH_TOKEN_PATH": str(path)}
    return {}


@contextmanager
def _connection(failure: str, variables: Mapping[str, str] | None = None, **settings: Any) -> Iterator[None]:
    import ray

    on_terminate = signal.getsignal(signal.SIGTERM)  # ray.init replaces it
    try:
        try:
            with _environment(variables or {}):
                ray.init(logging_level=logging.ERROR, log_to_driver=False, **settings)
        except Exception as error:  # Ray reports these with many types, bare Exception among them
            raise RamarkError(f"{failure}: {error}") from error
        yield
    finally:
        ray.shutdown()
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for the processes started meanwhile; then undo those, and any that Ray set."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
