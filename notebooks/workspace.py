"""What the notebooks need from their surroundings, on Databricks or off it.

Off Databricks a notebook is a plain script: its widgets are NAME=VALUE arguments, its secret comes from
RAMARK_SECRET or the usual file, and what it displays is printed.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ramark_spark import RamarkError, owners
from ramark_spark.tables.catalog.session import get_spark


class Workspace:
    def __init__(self, notebook: dict[str, Any], **widgets: str) -> None:
        """`notebook` is its `globals()`, where Databricks puts `dbutils`. `widgets` have these defaults."""
        self._notebook = notebook
        self._dbutils = notebook.get("dbutils")
        if self._dbutils is None:
            self._values = _from_arguments({"folder": "ramark-demo/notebooks", "registry": "", **widgets})
            self.secret = None
            registry = f"{self['folder']}/registry"
        else:
            defaults = {"folder": "/Volumes/main/ramark/files", "schema": "main.ramark", "registry": ""}
            self._values = {}
            for name, default in {**defaults, "secret_scope": "ramark", **widgets}.items():
                self._dbutils.widgets.text(name, default)
                self._values[name] = self._dbutils.widgets.get(name).strip()
            self.secret = self._dbutils.secrets.get(scope=self["secret_scope"], key="master")
            registry = f"catalog:{self['schema']}"  # delta-rs cannot commit on a volume
            self._share_through_the_volume()
        self.registry = self["registry"] or registry

    def _share_through_the_volume(self) -> None:
        """Workers cannot read the driver's disk, and serverless compute is not known to take artifacts."""
        shared = self.path("_shared")
        Path(shared).mkdir(parents=True, exist_ok=True)
        os.environ["RAMARK_SPARK_SHARED_DIR"] = os.environ["RAMARK_STAGING_DIR"] = shared

    def __getitem__(self, widget: str) -> str:
        return self._values[widget]

    def path(self, *parts: str) -> str:
        return "/".join([self["folder"].rstrip("/"), *parts])

    @property
    def spark(self) -> Any:
        return get_spark(self._notebook.get("spark"))

    @property
    def access(self) -> dict[str, Any]:
        """The keywords with which any call opens the registry."""
        return {"secret": self.secret, "spark": self._notebook.get("spark")}

    def register(self, owner: str) -> None:
        """Add an example's owner to the registry, unless they are in it."""
        try:
            registered = owners.list(self.registry, **self.access)["name"].to_pylist()
        except RamarkError:  # There is no registry yet. Any other cause is raised again by `add`.
            registered = []
        if owner not in registered:
            owners.add([owner], self.registry, **self.access)

    def save_delta(self, rows: Any, name: str) -> str:
        """Make or replace an example's Delta table from Arrow rows, and return its name as `trace` takes it."""
        if self._dbutils is None:
            from deltalake import write_deltalake

            write_deltalake(self.path("lake", name), rows, mode="overwrite", schema_mode="overwrite")
            return self.path("lake", name)
        table = f"{self['schema']}.{name}"
        writer = self.spark.createDataFrame(rows.combine_chunks()).write
        writer.mode("overwrite").option("overwriteSchema", "true").saveAsTable(table)
        return f"catalog:{table}"

    @property
    def example_lake(self) -> str:
        """Where `save_delta` puts its tables."""
        return self.path("lake") if self._dbutils is None else f"catalog:{self['schema']}"

    @contextmanager
    def ray_cluster(self, nodes: int) -> Iterator[None]:
        """Ray on the cluster's workers. Off Databricks, a release joins RAY_ADDRESS or starts its own."""
        if self._dbutils is None:
            yield
            return
        from ray.util.spark import setup_ray_cluster, shutdown_ray_cluster

        # A Ray node takes every CPU of its worker. The registry is read and written by Spark jobs meanwhile,
        # and they would wait for ever unless one worker is left to them.
        workers = self.spark.conf.get("spark.databricks.clusterUsageTags.clusterWorkers", None)
        if workers is not None:
            nodes = min(nodes, int(workers) - 1)
        if nodes < 1:
            raise RamarkError("Ray needs one node, and Spark another. Use a cluster of at least two workers.")
        setup_ray_cluster(min_worker_nodes=nodes, max_worker_nodes=nodes)  # It sets RAY_ADDRESS.
        try:
            yield
        finally:
            shutdown_ray_cluster()

    def show(self, result: Any) -> None:
        if self._dbutils is None:
            print(result.to_string() if hasattr(result, "to_string") else result)
        elif hasattr(result, "_repr_html_"):
            self._notebook["displayHTML"](result._repr_html_())
        else:
            print(result)

    def show_figure(self, figure: Any, name: str) -> None:
        """Keep a matplotlib figure in the folder, and display it where that is possible."""
        Path(self["folder"]).mkdir(parents=True, exist_ok=True)
        figure.savefig(self.path(name), dpi=120)
        if self._dbutils is None:
            print(f"Figure: {self.path(name)}")
        else:
            self._notebook["display"](figure)


def _from_arguments(defaults: dict[str, str]) -> dict[str, str]:
    values = dict(defaults)
    for argument in [] if "ipykernel" in sys.modules else sys.argv[1:]:
        name, equals, value = argument.partition("=")
        if not equals or name not in defaults:
            raise RamarkError(f"Give widgets as NAME=VALUE. This notebook has {', '.join(defaults)}.")
        values[name] = value
    return values
