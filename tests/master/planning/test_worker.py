"""A planning process that cannot start."""

import os
import sys
import time
from contextlib import closing

import pytest

from limbcast_master.planning import worker
from limbcast_master.planning.operations import advance
from limbcast_master.planning.worker_queue import WorkerQueue
from limbcast_shared.errors import Fault
from support import wait_for


def outcome_of(process_worker, call):
    """Use the worker as the planners do, and give the result or the error."""
    queue = WorkerQueue(process_worker)
    operation = queue.run(call)

    def step():
        queue.step(0)
        return advance(operation)

    return wait_for(step)


@pytest.fixture
def interpreter(tmp_path, monkeypatch):
    """Replaces Python with a shell script, and gives a function that counts its starts."""

    def replace(script):
        path, starts = tmp_path / "python", tmp_path / "starts"
        path.write_text(f"#!/bin/sh\necho >> {starts}\n{script}\n")
        path.chmod(0o755)
        monkeypatch.setattr(sys, "executable", str(path))
        return lambda: len(starts.read_text())

    return replace


def test_it_is_started_again_only_for_a_call(interpreter, monkeypatch, caplog):
    count_starts = interpreter("exit 7")
    with closing(worker.ProcessWorker()) as process_worker:
        for starts in (2, 3):
            outcome = outcome_of(process_worker, os.getpid)
            assert isinstance(outcome, Fault)
            assert "the planning process cannot start" in str(outcome)
            for _ in range(5):
                process_worker.watch_start()
                time.sleep(0.01)
            assert count_starts() == starts
        assert "exit status 7" in caplog.text

        monkeypatch.undo()
        assert outcome_of(process_worker, os.getppid) == os.getpid()


def test_the_error_names_the_exception(tmp_path, monkeypatch, caplog):
    (tmp_path / "pydantic.py").write_text("raise ImportError('half installed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with closing(worker.ProcessWorker()) as process_worker:
        assert "ImportError: half installed" in str(outcome_of(process_worker, os.getpid))
    assert "ImportError: half installed" in caplog.text


def test_a_start_that_hangs_is_given_up(interpreter, monkeypatch):
    interpreter("exec sleep 30")
    monkeypatch.setattr(worker, "START_TIMEOUT", 0.1)
    with closing(worker.ProcessWorker()) as process_worker:
        assert "was not ready after" in str(outcome_of(process_worker, os.getpid))


def test_a_missing_interpreter_does_not_end_the_master(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "gone"))
    with closing(worker.ProcessWorker()) as process_worker:
        assert "No such file" in str(outcome_of(process_worker, os.getpid))
