"""A command that is stopped says nothing, and leaves no file or process behind.

Each script sends its signal itself, from a chosen place, so no test depends on timing.
"""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses signals")

SCRIPT = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
def hook(event, details):
    if {when}:
        os.killpg(0, signal.{name})
sys.addaudithook(hook)
{code}
"""
COMMAND = "from symqueue._cli import main; sys.exit(main())"
SWEEP = ["sweep", "lindley", "mean_wait", "interarrival=exp(1)", "mu=2:3:5", "--out", "out.csv"]
# Also when the scratch file is about to be removed, as a second signal.
WRITING = "event in ('os.rename', 'os.remove') and '.partial' in str(details[0])"
STATUS = {"SIGINT": 130, "SIGTERM": -signal.SIGTERM, "SIGHUP": -1}


@pytest.fixture
def stopped(tmp_path):
    def run(name, when, *words, code=COMMAND):
        return subprocess.run(
            [sys.executable, "-c", SCRIPT.format(name=name, when=when, code=code), *words],
            cwd=tmp_path,
            env={**os.environ, "TMPDIR": str(tmp_path)},
            capture_output=True,
            text=True,
            start_new_session=True,
            timeout=300,
        )

    return run


@pytest.mark.parametrize("module", ["typer", "lazy_loader", "numpy"])
def test_ctrl_c_during_start_up_is_quiet(stopped, module):
    run = stopped("SIGINT", f"event == 'import' and details[0] == {module!r}", *SWEEP)
    assert (run.returncode, run.stdout, run.stderr) == (130, "", "")


@pytest.mark.parametrize("name", STATUS)
def test_a_stopped_sweep_leaves_the_earlier_output_alone(stopped, tmp_path, name):
    earlier = tmp_path / "out.csv"
    earlier.write_text("x,symqueue_status\n")
    run = stopped(name, WRITING, *SWEEP)
    assert (run.returncode, run.stderr) == (STATUS[name], "")
    assert list(tmp_path.iterdir()) == [earlier]
    assert earlier.read_text() == "x,symqueue_status\n"


def test_a_stopped_script_leaves_no_file(stopped, tmp_path):
    code = "import symqueue; symqueue.load('lindley', interarrival='exp(a)').generate('.')"
    run = stopped("SIGTERM", WRITING, code=code)
    assert (run.returncode, run.stderr, list(tmp_path.iterdir())) == (-signal.SIGTERM, "", [])


def test_a_stopped_report_leaves_no_scratch_folder(stopped, tmp_path):
    when = "event == 'open' and str(details[0]).endswith('report.tex')"
    run = stopped("SIGTERM", when, "report", "lindley", "--out", "letter")
    assert (run.returncode, run.stderr, list(tmp_path.iterdir())) == (-signal.SIGTERM, "", [])


def test_a_signal_that_is_ignored_stays_ignored(stopped, tmp_path):
    code = f"signal.signal(signal.SIGHUP, signal.SIG_IGN); {COMMAND}"
    assert stopped("SIGHUP", WRITING, *SWEEP, code=code).returncode == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 6


def test_ctrl_c_does_not_reach_a_worker_that_is_starting(stopped, tmp_path):
    (tmp_path / "claims.toml").write_text("claim = [{ id = 'sum', latex = '1 + 1 = 2' }]")
    (tmp_path / "sitecustomize.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    code = f"sys.path.insert(0, os.getcwd() + '/.'); {COMMAND}"
    run = stopped("SIGINT", "False", "verify", "claims.toml", code=code)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
@pytest.mark.parametrize("name", [*STATUS, "SIGKILL"])
def test_a_worker_that_cannot_respond_does_not_outlive_the_command(stopped, tmp_path, name):
    (tmp_path / "claims.toml").write_text("claim = [{ id = 'sum', latex = '1 + 1 = 2' }]")
    code = f"""
from symqueue.verification.judge import pool
def judge(worker, *_):
    worker._next(pool.time.monotonic() + 300)
    worker._process.send_signal(signal.SIGSTOP)
    os.kill(os.getpid(), signal.{name})
    worker._process.wait()
pool._Worker.judge = judge
{COMMAND}
"""
    # The worker shares the command's standard error, which closes only when both have ended.
    run = stopped(name, "False", "verify", "claims.toml", code=code)
    assert (run.returncode, run.stderr) == (STATUS.get(name, -signal.SIGKILL), "")
