"""`edgevor run` in the background, with its output in files."""

import json
import signal
import subprocess
from pathlib import Path

from tests.support.process import EDGEVOR, wait_for


class Daemon:
    """It is killed on leaving the `with` block, unless it has stopped by then."""

    def __init__(self, folder, *args, command="run", **options):
        number = len(list(Path(folder).glob("daemon-*.out")))
        self._out, self._err = (Path(folder, f"daemon-{number}.{end}") for end in ("out", "err"))
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                [*EDGEVOR, command, *map(str, args)], **{"stdout": out, "stderr": err} | options
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text()

    def records(self, kind="bearing"):
        """What it has printed with --json."""
        records = map(json.loads, self.out.split("\n")[:-1])
        return [record for record in records if record["type"] == kind]

    def wait_for(self, condition, what="the condition"):
        def holds():
            has_ended = self.process.poll() is not None
            value = condition()
            assert value or not has_ended, f"it ended with {self.process.returncode}: {self.log}"
            return value

        return wait_for(holds, what=what)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()

    def wait(self, timeout_s=60):
        status = self.process.wait(timeout_s)
        assert "Traceback" not in self.log, self.log
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
