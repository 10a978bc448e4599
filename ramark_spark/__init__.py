"""Leak tracing for synthetic and real tables in a data lake.

Names load on first use, so importing the package loads none of torch, pyspark and ray.
"""

from importlib import import_module
from types import SimpleNamespace as _Namespace
from typing import TYPE_CHECKING, Any

from ramark_spark.arguments import for_python as _for_python
from ramark_spark.results import Reportable as _Reportable
from ramark_spark.version import __version__ as __version__

if TYPE_CHECKING:
    from ramark_spark import owners
    from ramark_spark.auditing.result import AuditResult
    from ramark_spark.errors import (
        ModelError,
        OutputExistsError,
        RamarkError,
        RegistryError,
        SecretError,
        TableError,
    )
    from ramark_spark.jobs.admin.forget import forget_dataset
    from ramark_spark.jobs.admin.ledger import ledger
    from ramark_spark.jobs.admin.upkeep import (
        RegistryStatus,
        repair_registry,
        rotate_registry,
        verify_registry,
    )
    from ramark_spark.jobs.audit import audit
    from ramark_spark.jobs.demo import DemoResult, demo
    from ramark_spark.jobs.fit import FitResult, fit
    from ramark_spark.jobs.mark import MarkResult, mark
    from ramark_spark.jobs.probing.probe import ProbeResult, probe
    from ramark_spark.jobs.probing.trace_model import trace_model
    from ramark_spark.jobs.release import ReleaseResult, release
    from ramark_spark.jobs.sample import SampleResult, sample
    from ramark_spark.jobs.trace.detect import detect
    from ramark_spark.jobs.trace.scan import scan
    from ramark_spark.jobs.trace.trace import trace
    from ramark_spark.lake.result import ScannedTable, ScanResult, Sighting
    from ramark_spark.results import Finding, Lead, Match, Pairing, TraceResult
    from ramark_spark.schemes.sinusoid.paper.algorithm1 import Detection, SinusoidKey
    from ramark_spark.tables.source import read_table

__all__ = [
    "AuditResult",
    "DemoResult",
    "Detection",
    "Finding",
    "FitResult",
    "Lead",
    "MarkResult",
    "Match",
    "ModelError",
    "OutputExistsError",
    "Pairing",
    "ProbeResult",
    "RamarkError",
    "RegistryError",
    "RegistryStatus",
    "ReleaseResult",
    "SampleResult",
    "ScanResult",
    "ScannedTable",
    "SecretError",
    "Sighting",
    "SinusoidKey",
    "TableError",
    "TraceResult",
    "audit",
    "demo",
    "detect",
    "fit",
    "forget_dataset",
    "ledger",
    "mark",
    "owners",
    "probe",
    "read_table",
    "release",
    "repair_registry",
    "rotate_registry",
    "sample",
    "scan",
    "trace",
    "trace_model",
    "verify_registry",
]

_HOMES = {
    "RegistryStatus": "jobs.admin.upkeep",
    "repair_registry": "jobs.admin.upkeep",
    "rotate_registry": "jobs.admin.upkeep",
    "verify_registry": "jobs.admin.upkeep",
    "ModelError": "errors",
    "OutputExistsError": "errors",
    "RamarkError": "errors",
    "RegistryError": "errors",
    "SecretError": "errors",
    "TableError": "errors",
    "Finding": "results",
    "Lead": "results",
    "Match": "results",
    "Pairing": "results",
    "TraceResult": "results",
    "AuditResult": "auditing.result",
    "ScanResult": "lake.result",
    "ScannedTable": "lake.result",
    "Sighting": "lake.result",
    "DemoResult": "jobs.demo",
    "FitResult": "jobs.fit",
    "MarkResult": "jobs.mark",
    "ReleaseResult": "jobs.release",
    "SampleResult": "jobs.sample",
    "Detection": "schemes.sinusoid.paper.algorithm1",
    "SinusoidKey": "schemes.sinusoid.paper.algorithm1",
    "forget_dataset": "jobs.admin.forget",
    "ledger": "jobs.admin.ledger",
    "detect": "jobs.trace.detect",
    "scan": "jobs.trace.scan",
    "trace": "jobs.trace.trace",
    "ProbeResult": "jobs.probing.probe",
    "probe": "jobs.probing.probe",
    "trace_model": "jobs.probing.trace_model",
    "read_table": "tables.source",
}


def _pages() -> Any:
    report = import_module(f"{__name__}.report")
    return _Namespace(render=_for_python(report.render, __name__), fragment=report.fragment)


_Reportable._pages = _pages


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "owners":
        return import_module(f"{__name__}.owners")
    found = getattr(import_module(f"{__name__}.{_HOMES.get(name, f'jobs.{name}')}"), name)
    return globals().setdefault(name, found if isinstance(found, type) else _for_python(found, __name__))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
