"""Holding a child process to a share of one core, as a stand-in for a slower machine."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

PERIOD_S = 0.1  # Linux's default, and so Docker's for --cpus
CGROUPS = Path("/sys/fs/cgroup")


@contextmanager
def throttled(process: psutil.Process, share: float) -> Iterator[str]:
    """Gives the means by which it is done."""
    with ExitStack() as stack:
        try:
            means = stack.enter_context(_by_cgroup(process, share))
        except OSError:
            means = stack.enter_context(_by_signals(process, share))
        yield means


@contextmanager
def _by_cgroup(process: psutil.Process, share: float) -> Iterator[str]:
    """A group below the one that the process is in, so that all other limits still hold."""
    lines = [line.split(":", 2) for line in Path(f"/proc/{process.pid}/cgroup").read_text().splitlines()]
    period, quota = round(1e6 * PERIOD_S), round(1e6 * PERIOD_S * share)
    if old_style := [path for _, controllers, path in lines if "cpu" in controllers.split(",")]:
        parent, limits = CGROUPS / f"cpu{old_style[0]}", {"cpu.cfs_period_us": period, "cpu.cfs_quota_us": quota}
    else:
        parent, limits = CGROUPS / f".{lines[-1][2]}", {"cpu.max": f"{quota} {period}"}
    group = parent / f"streamsep-bench-{process.pid}"
    group.mkdir()
    try:
        for name, value in (*limits.items(), ("cgroup.procs", process.pid)):
            with (group / name).open("r+") as file:  # the kernel makes these files, if it has the controller
                file.write(str(value))
        yield "cgroup"
    finally:
        with suppress(OSError):  # it has ended, or was never moved
            (parent / "cgroup.procs").write_text(str(process.pid))
        group.rmdir()


@contextmanager
def _by_signals(process: psutil.Process, share: float) -> Iterator[str]:
    """Stops it whenever it has used more than its share so far. Time that it leaves unused is kept for a period."""

    def watch() -> None:
        used_s, now_s, credit_s = sum(process.cpu_times()[:2]), time.perf_counter(), 0.0
        with suppress(psutil.NoSuchProcess):
            while not is_over.wait(PERIOD_S / 10):
                before = used_s, now_s
                used_s, now_s = sum(process.cpu_times()[:2]), time.perf_counter()
                credit_s = min(credit_s + share * (now_s - before[1]) - (used_s - before[0]), share * PERIOD_S)
                (process.resume if credit_s > 0 else process.suspend)()
            process.resume()

    is_over, watcher = threading.Event(), threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield "signals"
    finally:
        is_over.set()
        watcher.join()
