"""Object stores on loopback: moto for S3, Azurite for Azure, and a proxy that makes a slow or faulty link.

Each runs in a process of its own, because some delta-rs calls hold the GIL while they wait for a server.
"""

import base64
import hmac
import json
import re
import shutil
import subprocess
import sys
import urllib.request
from contextlib import contextmanager
from email.utils import formatdate
from pathlib import Path

import pytest

SECRET = "dummy-secret-key"
ACCOUNT, ACCOUNT_KEY = "tests", base64.b64encode(SECRET.encode()).decode()


def request(url, method="GET", body=None, headers=None):
    assert url.startswith("http://127.0.0.1:")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(urllib.request.Request(url, body, headers or {}, method=method), timeout=60) as answer:
        return answer.read()


@contextmanager
def serving(command, **options):
    """The URL that the server prints."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes, **options) as server:
        try:
            urls = (re.search(r"http://127\.0\.0\.1:[1-9]\d*", line) for line in server.stdout)
            yield next(url[0] for url in urls if url)
        finally:
            server.kill()


@pytest.fixture(scope="session")
def s3():
    """Storage options for an S3 server that has the bucket `lake`."""
    pytest.importorskip("moto")
    program = (
        "import sys; from moto.server import ThreadedMotoServer as Server\n"
        "server = Server('127.0.0.1', 0, verbose=False); server.start()\n"
        "print('http://127.0.0.1:%d' % server.get_host_and_port()[1], flush=True); sys.stdin.read()"
    )
    with serving([sys.executable, "-c", program]) as endpoint:
        request(f"{endpoint}/lake", "PUT")
        yield {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": "us-east-1",
            "AWS_ALLOW_HTTP": "true",
        }


@pytest.fixture(scope="session")
def azure(tmp_path_factory):
    """Storage options for an Azure server that has the container `lake`."""
    program = shutil.which("azurite-blob", path=Path(sys.prefix, "azurite/node_modules/.bin"))
    if not (program := program or shutil.which("azurite-blob")) or not (node := shutil.which("node")):
        pytest.skip("Azurite is not installed; `make test` installs it where there is npm")
    flags = "--blobHost 127.0.0.1 --blobPort 0 --disableTelemetry --inMemoryPersistence --skipApiVersionCheck"
    accounts = {"AZURITE_ACCOUNTS": f"{ACCOUNT}:{ACCOUNT_KEY}"}
    command = [node, program, "--silent", *flags.split()]
    with serving(command, env=accounts, cwd=tmp_path_factory.mktemp("azurite")) as endpoint:
        # https://learn.microsoft.com/rest/api/storageservices/authorize-with-shared-key
        headers = {"x-ms-date": formatdate(usegmt=True), "x-ms-version": "2021-08-06"}
        lines = ["PUT", *[""] * 11, *map(":".join, headers.items()), f"/{ACCOUNT}/{ACCOUNT}/lake"]
        signed = hmac.digest(SECRET.encode(), "\n".join([*lines, "restype:container"]).encode(), "sha256")
        headers["Authorization"] = f"SharedKey {ACCOUNT}:{base64.b64encode(signed).decode()}"
        request(f"{endpoint}/{ACCOUNT}/lake?restype=container", "PUT", headers=headers)
        yield {
            "AZURE_STORAGE_ENDPOINT": f"{endpoint}/{ACCOUNT}",
            "AZURE_STORAGE_ACCOUNT_NAME": ACCOUNT,
            "AZURE_STORAGE_ACCOUNT_KEY": ACCOUNT_KEY,
            "AZURE_ALLOW_HTTP": "true",
        }


class FlakyStore:
    def __init__(self, root, options, url):
        self.root, self.options, self._url = root, options, url

    def fail(self, step):
        """Refuse the next read of this kind, if any. Returns the kinds of read since the last call."""
        return json.loads(request(f"{self._url}/_fail", "POST", json.dumps(step).encode()))

    @contextmanager
    def link(self, *faults, megabits=None):
        """Slow the link, or give it faults, which must all happen. A count of -1 means every time."""
        self._set_link(megabits and megabits * 1e6 / 8, faults)
        try:
            yield
        finally:
            left = self._set_link(None, [])
        assert all(now == 0 or now < fault[2] < 0 for now, fault in zip(left, faults, strict=True)), left

    def _set_link(self, rate, faults):
        settings = json.dumps({"rate": rate, "faults": faults}).encode()
        return json.loads(request(f"{self._url}/_link", "POST", settings))


@contextmanager
def flaky(root, options):
    name = next(name for name in options if "ENDPOINT" in name)
    server = re.match(r"http://127\.0\.0\.1:(\d+)", options[name])
    with serving([sys.executable, Path(__file__).with_name("flaky_proxy.py"), server[1]]) as url:
        yield FlakyStore(root, options | {name: options[name].replace(server[0], url)}, url)
