import pickle

import pytest

import symqueue as sq

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(scope="session")
def audit_of(tmp_path_factory, worker_id):
    """The verdicts on a bundled paper, which is verified once however many processes run tests."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder if worker_id == "master" else folder.parent

    def audit(paper):
        saved = folder / f"{paper}.audit"
        with open(saved.with_suffix(".lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not saved.exists():
                saved.write_bytes(pickle.dumps(sq.verify(paper)))
        return pickle.loads(saved.read_bytes())

    return audit
