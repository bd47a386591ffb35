"""Fresh virtual environments, as a caller would make them."""

import os
import subprocess
import sys
from pathlib import Path

UV = Path(sys.executable).with_name("uv")


def run(*command, folder):
    """With nothing of this project on the path."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {"NO_PROXY": "127.0.0.1"}
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def environment_with(requirement, folder, *options):
    """Its folder of programs."""
    run(UV, "venv", "--python", sys.executable, "venv", folder=folder)
    run(UV, "pip", "install", "--python", "venv", requirement, *options, folder=folder)
    return folder / "venv" / "bin"
