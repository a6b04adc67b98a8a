import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from streamsep._kernels import cores


@pytest.fixture
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "n_cores", lambda: 3)


def test_every_item_is_done_once_and_all_cores_take_part(three_cores):
    done, everyone = [], threading.Barrier(3, timeout=30)

    def work(part):
        everyone.wait()
        done.extend(range(part.start, part.stop))

    with cores.all_cores():
        cores.share(work, slice(3, 26), piece=4)
    assert sorted(done) == list(range(3, 26))


def test_work_stays_on_its_thread_unless_cores_were_asked_for(three_cores):
    calls = []
    cores.share(lambda part: calls.append((part, threading.current_thread())), 100)
    assert calls == [(slice(0, 100), threading.current_thread())]


def test_a_helpers_failure_reaches_the_caller(three_cores):
    has_failed, caller = threading.Event(), threading.current_thread()

    def work(part):
        if threading.current_thread() is not caller:
            has_failed.set()
            raise ZeroDivisionError
        has_failed.wait(30)

    with pytest.raises(ZeroDivisionError), cores.all_cores():
        cores.share(work, 100)


def test_blas_is_held_until_the_last_of_two_overlapping_callers_has_finished():
    def n_threads():
        np.dot(np.eye(2), np.eye(2))  # so that there is a BLAS to limit
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def set_by_a_thread_that_ends(n):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, n, "blas").result()

    has_entered, may_leave, before = threading.Event(), threading.Event(), max(n_threads())

    def outlast():
        with cores.all_cores():
            has_entered.set()
            may_leave.wait(30)

    other = threading.Thread(target=outlast)
    set_by_a_thread_that_ends(2)
    with cores.all_cores():
        other.start()
        has_entered.wait(30)
    meanwhile = n_threads()
    may_leave.set()
    other.join()
    afterwards = n_threads()
    set_by_a_thread_that_ends(before)
    assert (meanwhile, afterwards) == ({1}, {2})


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_only_the_cores_that_the_process_may_use_count():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert cores.n_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)
