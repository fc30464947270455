"""A script in a process of its own, which idles between jobs. They talk in lines of JSON."""

import json
import os
import subprocess
from pathlib import Path


class Peer:
    def __init__(self, python: str, script: str, *arguments: str, path: Path | None = None) -> None:
        """With a ``path``, the script imports otfsjax from that checkout."""
        self._process = subprocess.Popen(
            [python, Path(__file__).with_name(script), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | ({"PYTHONPATH": str(path.resolve())} if path else {}),
        )

    def ask(self, **job: object) -> dict:
        print(json.dumps(job), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())
