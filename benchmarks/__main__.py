"""Run every benchmark, each in a process of its own, and so rewrite all tables in docs/."""

import subprocess
import sys
from pathlib import Path

_NOT_FOR_EVERYONE = {"hosts"}  # It needs root.

if __name__ == "__main__":
    files = sorted(Path(__file__).parent.glob("[!_]*.py"))
    names = [file.stem for file in files if "__main__" in file.read_text()]
    failed = [
        name
        for name in names
        if name not in _NOT_FOR_EVERYONE
        and subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode
    ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
