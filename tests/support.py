"""What tests need from outside the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
STREAMSEP = [sys.executable, "-m", "streamsep"]
FIRST_RELEASE = "3877ab8"


def need(condition, reason):
    """Skip a test whose outside part is missing, except in CI, where every test must run."""
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def unpack_release(folder):
    """Put the first release's package into ``folder``."""
    command = ["git", "-C", ROOT, "archive", FIRST_RELEASE, "streamsep"]
    run = shutil.which("git") and subprocess.run(command, capture_output=True)
    need(run and not run.returncode, "needs git, and a clone with its history")
    subprocess.run(["tar", "-x", "-C", folder], input=run.stdout, check=True)


def compile_library(source, folder, *flags):
    """A shared library in ``folder``, from one C file."""
    need(sys.platform == "linux" and shutil.which("cc"), "needs Linux and a C compiler")
    library = folder / f"{source.stem}.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, *flags], check=True)
    return library
