"""Runs a function on an earlier release's code, so that one run measures both."""

import inspect
import pickle
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.support.data import ROOT

RELEASE = "bf1bf23"
SERVER = """
import pickle, sys
from threadpoolctl import threadpool_limits
threadpool_limits(1)
requests, replies, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
while requests.peek():
    source, name, arguments = pickle.load(requests)
    exec(source)
    pickle.dump(globals()[name](*arguments), replies)
    replies.flush()
"""


@cache
def _server():
    """One for each process. It ends when its input does."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x"], cwd=folder.name, input=archive, check=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", SERVER], cwd=Path(folder.name), **pipes), folder


def in_release(function, *arguments):
    """The function must import what it needs by itself, and take and give only built-in, NumPy or pandas values."""
    server, _ = _server()
    pickle.dump((inspect.getsource(function), function.__name__, arguments), server.stdin)
    server.stdin.flush()
    return pickle.load(server.stdout)
