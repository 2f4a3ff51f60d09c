"""The time limit stops the work, and no process outlives a call, wherever it is made from."""

import os
import signal
import subprocess
import sys
import threading

import pytest

import symqueue
from symqueue.verification.judge import pool

# A hundred million terms, within every limit on size.
ENDLESS = r"""
variables = { x = "real" }

[[claim]]
id = "endless"
latex = '\sum_{i=1}^{500} \sum_{j=1}^{500} \sum_{k=1}^{400} \frac{1}{i + j + k} = 1'
time_limit = 1

[[claim]]
id = "next"
latex = 'x + x = 2 x'
"""


@pytest.fixture
def started(folder, monkeypatch):
    """The processes that the judge starts."""
    processes, start = [], subprocess.Popen

    def recording(*arguments, **options):
        processes.append(start(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(pool.subprocess, "Popen", recording)
    (folder / "endless.toml").write_text(ENDLESS)
    return processes


def test_the_limit_ends_the_work_and_the_next_claim_is_judged(started):
    running = []
    audit = symqueue.verify("endless.toml", on_result=lambda _: running.append(started[0].poll()))
    assert audit["endless"].verdict == "undecided"
    assert audit["endless"].reason == "the time limit of 1 s ran out"
    assert running[0] is not None
    assert audit["next"].verdict == "proved"
    assert [process.poll() is None for process in started] == [False, False]


def test_a_worker_that_dies_gives_no_verdict(started, monkeypatch):
    wait = pool._Worker._next

    def dying(worker, deadline):
        if worker._is_ready:
            started[-1].kill()
        return wait(worker, deadline)

    monkeypatch.setattr(pool._Worker, "_next", dying)
    (result,) = symqueue.verify("endless.toml", claims=["endless"], time_limit=600)
    assert result.verdict == "undecided"
    assert "process ended" in result.reason


def test_an_interrupt_leaves_no_process(started, folder):
    first, second = ENDLESS.replace("time_limit = 1", "").split("[[claim]]")[1:]
    head = 'variables = { x = "real" }\n'
    (folder / "late.toml").write_text(f"{head}[[claim]]{second}[[claim]]{first}")

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        symqueue.verify("late.toml", on_result=interrupt)
    assert started
    assert all(process.poll() is not None for process in started)


@pytest.mark.skipif(os.name != "posix", reason="uses signals")
def test_a_worker_ends_when_its_caller_is_killed(folder):
    (folder / "endless.toml").write_text(ENDLESS)
    script = """
import os, signal, symqueue
from symqueue.verification.judge import pool
wait = pool._Worker._next
def dying(worker, deadline):
    if worker._is_ready:
        os.kill(os.getpid(), signal.SIGKILL)
    return wait(worker, deadline)
pool._Worker._next = dying
symqueue.verify("endless.toml", time_limit=600)
"""
    # The worker shares the caller's standard error, which closes only when both have ended.
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=300)
    assert run.returncode == -signal.SIGKILL


def test_a_script_needs_no_main_guard(folder):
    (folder / "script.py").write_text(
        "import symqueue\nprint('once')\nprint(symqueue.verify('mm1_claims.toml').counts)\n"
    )
    (folder / "sympy.py").write_text("raise SystemExit('a file of the working folder was run')")
    (folder / "own").mkdir()
    script = (folder / "script.py").rename(folder / "own" / "script.py")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert run.stdout == "once\n{'proved': 2, 'refuted': 1}\n", run.stderr


def test_a_notebook_has_no_main_file_and_may_call_from_any_thread(folder, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "__main__", type(sys)("__main__"))
    found = []
    thread = threading.Thread(
        target=lambda: found.extend(symqueue.verify("mm1_claims.toml", claims=["geometric"]))
    )
    thread.start()
    thread.join()
    assert [result.verdict for result in found] == ["proved"]
