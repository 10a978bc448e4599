"""Run the demo of whichever version is on the path, and print its figures as JSON. `demo.py` starts this."""

import json
import threading
import time
from pathlib import Path

from numba.core import event

import ramark_spark as ramark


class Compiling(event.Listener):
    """Adds up the processor time that Numba spends compiling. One kernel may compile others."""

    def __init__(self) -> None:
        self.seconds, self._starts = 0.0, {}

    def on_start(self, _: event.Event) -> None:
        self._starts.setdefault(threading.get_ident(), []).append(time.thread_time())

    def on_end(self, _: event.Event) -> None:
        starts = self._starts[threading.get_ident()]
        started = starts.pop()
        self.seconds += 0 if starts else time.thread_time() - started


def main() -> None:
    compiling, named_at = Compiling(), []
    event.register("numba:compile", compiling)

    def watch(text: str) -> None:
        if "(the leaker)" in text:
            named_at.append(time.process_time() - compiling.seconds)

    result = ramark.demo(narrate=watch)
    watch(str(result))  # an earlier version names nobody until it ends
    if report := getattr(result, "report", None):
        Path(report).unlink()
    figures = {
        "first_name": round(named_at[0], 1) if named_at else None,
        "compiling": round(compiling.seconds, 1),
        "scores": [round(case.score, 1) for case in result.cases if case.named],
        "as_expected": result.as_expected,
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
