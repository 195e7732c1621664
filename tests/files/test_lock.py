import fcntl
import os
import socket
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import parnlse as pn
from parnlse.files.results import lock
from support import ENDLESS, checkpoints, command, finish, kill_all, parnlse, started, wait_for, write_case

ELSEWHERE = f"process 1 on not-{socket.gethostname()}"


@pytest.fixture(autouse=True)
def fast_heart(in_temporary_folder, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.2)
    monkeypatch.setattr(lock, "GRACE_SECONDS", 0.2)
    write_case()


@contextmanager
def left_by(owner, path, *, flock, age=0):
    path.write_text(owner)
    os.utime(path, (time.time() - age,) * 2)
    with open(path) as file:
        if flock:
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@pytest.mark.long
def test_a_live_job_locks_its_folder_and_a_dead_one_does_not():
    with started(command(0, "-m", "parnlse", *ENDLESS)) as process:
        wait_for(checkpoints)
        assert "in use by another run" in parnlse(*ENDLESS, "--overwrite", status=2).stderr
        assert checkpoints()
        kill_all(process)
    assert Path("out/.parnlse-lock").exists()
    assert pn.run("small.toml", "out")["status"] == "finished"


@pytest.mark.long
@pytest.mark.parametrize("flock", [False, True])
@pytest.mark.parametrize("age", [0, 3600])
def test_a_job_on_another_node_is_judged_by_its_heartbeat(flock, age):
    """While it beats, an old time is only a wrong clock. Once it is dead, an flock that stayed means nothing."""
    path, dead = Path("lock").absolute(), threading.Event()

    def beat():
        while not dead.wait(0.02):
            os.utime(path, (time.time() - age,) * 2)

    with left_by(ELSEWHERE, path, flock=flock, age=age):
        heart = threading.Thread(target=beat)
        heart.start()
        try:
            with pytest.raises(pn.InputError, match="process 1 on not-"):
                lock.Lock(path)
        finally:
            dead.set()
            heart.join()
        lock.Lock(path).release()
    assert not path.exists()


def test_a_suspended_job_on_this_host_keeps_its_lock():
    with left_by(f"process {os.getpid()} on {socket.gethostname()}", Path("lock"), flock=True, age=3600):  # noqa: SIM117
        with pytest.raises(pn.InputError, match="in use"):
            lock.Lock(Path("lock"))


def test_a_job_that_lost_its_folder_writes_no_more():
    with started(command(2, "-m", "parnlse", *ENDLESS)) as process:
        wait_for(checkpoints)
        Path("new").write_text(ELSEWHERE)
        Path("new").replace("out/.parnlse-lock")
        assert finish(process, 2).stderr.count("lost its lock") == 1
    assert Path("out/.parnlse-lock").read_text() == ELSEWHERE
    assert pn.load("out").summary["status"] == "interrupted"
