"""What tests need from outside the package."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
STREAMSEP = [sys.executable, "-m", "streamsep"]


def need(condition, reason):
    """Skip a test whose outside part is missing, except in CI, where every test must run."""
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
