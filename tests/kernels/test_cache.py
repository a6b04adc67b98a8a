"""A small kernel is added to a copy of the package, and run in one new process after another."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, unpack_release

PROBE = """
from streamsep._kernels import probe_step
from streamsep._kernels.jit import kernel

@kernel
def probe(value):
    return probe_step.scale(value)
"""
STEP = """
from streamsep._kernels.jit import step
from ..probe_gain import GAIN

@step
def scale(value):
    return GAIN * value
"""
RUN = """
from streamsep._kernels import jit
from streamsep._kernels.probe import probe
was_cached = jit.is_cached()
print(probe(1), probe(0.5), was_cached, "compiled" if probe.stats.cache_misses else "loaded")
"""


def install(site):
    """As pip does, it replaces the sources and leaves the kernels."""
    shutil.copytree(ROOT / "streamsep", site / "streamsep", dirs_exist_ok=True, ignore=lambda *_: ["__pycache__"])


def add_probe(site):
    (site / "streamsep/_kernels/probe.py").write_text(PROBE)
    (site / "streamsep/_kernels/probe_step.py").write_text(STEP)
    set_gain(site, 2)


def set_gain(site, gain):
    (site / "streamsep/probe_gain.py").write_text(f"GAIN = {gain}\n")


def run(site, before=""):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", before + RUN]
    return subprocess.check_output(command, cwd=site, env=environment, text=True).strip()


def cached(site):
    return sorted(site.glob("streamsep/_kernels/__pycache__/probe.*"))


@pytest.fixture
def site(tmp_path):
    install(tmp_path)
    add_probe(tmp_path)
    return tmp_path


def test_a_kernel_is_compiled_again_when_what_it_imports_changes_and_only_then(site):
    assert run(site) == "2 1.0 False compiled"
    n_files = len(cached(site))
    (site / "streamsep/_cli/main.py").write_text("")
    assert run(site) == "2 1.0 True loaded"
    set_gain(site, 4)
    assert run(site) == "4 2.0 False compiled"
    assert len(cached(site)) == n_files


def test_an_upgrade_from_the_first_release_runs_none_of_its_kernels(tmp_path):
    unpack_release(tmp_path)
    add_probe(tmp_path)
    assert run(tmp_path) == "2 1.0 False compiled"
    left_behind = cached(tmp_path)
    assert left_behind
    install(tmp_path)
    set_gain(tmp_path, 4)
    assert run(tmp_path) == "4 2.0 False compiled"
    assert not any(path.exists() for path in left_behind)


def test_a_damaged_file_is_compiled_again_and_mended(site):
    run(site)
    for damage in (lambda _: b"", lambda whole: whole[:1000] + bytes(512) + whole[1512:]):
        for path in cached(site):
            path.write_bytes(damage(path.read_bytes()))
        assert run(site) == "2 1.0 False compiled"
    assert run(site) == "2 1.0 True loaded"


def test_a_disk_that_takes_no_more_does_not_stop_a_kernel(site):
    pytest.importorskip("resource")
    assert run(site, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))") == "2 1.0 False compiled"
    assert not cached(site)


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.Cache.cache_path",
        "del numba.core.caching.Cache._load_overload",
        "del numba.core.cpu.CPUTargetOptions.__base__._nrt",
    ],
)
def test_kernels_still_run_when_a_private_part_of_numba_has_gone(site, change):
    assert run(site, f"import numba.core.caching, numba.core.cpu; {change}") == "2 1.0 False compiled"
