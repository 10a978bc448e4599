"""python -m benchmarks.attackers NAME IN.parquet OUT.parquet --target COLUMN --seed N"""

import argparse
import importlib
import os
import socket
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.attackers import ATTACKERS, LIBRARIES, OFFLINE, interpreter, run


def stay_offline() -> None:
    """Ask the libraries not to call home, and end the process if Python code tries all the same."""

    def refuse(event: str, arguments: tuple[Any, ...]) -> None:
        sends = event in ("socket.connect", "socket.sendto") and arguments[0].family != socket.AF_UNIX
        if sends or event in ("socket.getaddrinfo", "socket.gethostbyname"):
            print(f"An attacker tried to use the network: {event}{arguments}", file=sys.stderr, flush=True)
            os._exit(3)  # An exception would be swallowed by code that treats telemetry as optional.

    os.environ.update(OFFLINE)
    sys.addaudithook(refuse)


def retrain(name: str, leak: pa.Table, target: str, seed: int, effort: float) -> pa.Table:
    if name == "copula":
        from ramark_spark.auditing.edits import gaussian_copula

        return gaussian_copula(leak, seed=seed)

    import joblib

    from benchmarks.attackers import mixed

    if name != "trees":
        import torch

        torch.set_num_threads(1)
        torch.set_flush_denormal(True)  # Decayed weights otherwise slow every product several times over.
        torch.manual_seed(seed)
    module = importlib.import_module(f"{__package__}.{'sdv_models' if name.startswith('sdv_') else name}")
    with joblib.parallel_config(backend="sequential"):
        if name in LIBRARIES:
            frame = leak.to_pandas(coerce_temporal_nanoseconds=True)  # SDV misreads any other unit.
            return mixed.conform(module.retrain(name, frame, seed, effort), leak.schema)
        coded = mixed.Coded(leak, seed)
        copy = module.retrain(coded.numbers, target, len(leak), seed, effort, coded.labels)
        return coded.restore(copy)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a generator on a leak and sample a table from it.")
    parser.add_argument("name", choices=ATTACKERS)
    parser.add_argument("leak", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--target", required=True)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the training steps")
    parser.add_argument("--here", action="store_true", help="train in this process and environment")
    args = parser.parse_args()
    if not args.leak.is_file():
        parser.error(f"There is no file {args.leak}.")
    if args.target not in pq.read_schema(args.leak).names:
        parser.error(f"{args.leak} has no column {args.target!r}.")
    if not args.here:
        if not interpreter(args.name).exists():
            parser.error(f"{args.name} needs an environment of benchmarks/requirements.txt.")
        run(args.name, args.leak, args.out, target=args.target, seed=args.seed, effort=args.effort)
        return

    stay_offline()
    leak = pq.read_table(args.leak).replace_schema_metadata()
    partial = args.out.with_name(f".{args.out.name}.{os.getpid()}")
    pq.write_table(retrain(args.name, leak, args.target, args.seed, args.effort), partial)
    partial.replace(args.out)


if __name__ == "__main__":
    main()
