import csv
import io
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import symqueue as sq
from symqueue._cli import main

STATIONS = {"service": "exp(a)", "preparation": "exp(b)"}
GRID = {"a": np.linspace(0.5, 2, 7), "b": np.linspace(1, 3, 5)}
WORDS = ["sweep", "alternating", "mean_wait", "service=exp(a)", "preparation=exp(1)"]
TWO_SPEEDS = str(Path(__file__).parents[2] / "examples/two_speeds.toml")


def mean_wait(a, b):
    return 2 * a / (3 * a + 2 * b) / b


def swept(**options):
    return sq.sweep("alternating", "mean_wait", over=GRID, parameters=STATIONS, **options)


def check(result):
    assert result.values["mean_wait"].data == pytest.approx(
        mean_wait(GRID["a"][:, None], GRID["b"])
    )


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize("block", [None, 1, 4])
def test_arrays_and_rows_hold_the_value_at_each_point(block):
    out = io.StringIO()
    check(swept(block=block, out=out))
    table = rows(out.getvalue())
    assert len({(row["a"], row["b"]) for row in table}) == len(table) == 35
    for row in table:
        assert float(row["mean_wait"]) == pytest.approx(mean_wait(float(row["a"]), float(row["b"])))


def test_sizes_and_arguments_can_be_swept_and_headers_are_quoted(capsys):
    words = ["wait_cdf(min(x, 9))", "service=det(1)", "preparation=erlang(n, 2)"]
    assert main(["sweep", "alternating", *words, "n=1:100:3:log", "x=0:0.3:4"]) == 0
    table = rows(capsys.readouterr().out)
    assert [row["x"] for row in table[:4]] == ["0", "0.1", "0.2", "0.3"]
    assert [row["n"] for row in table[::4]] == ["1", "10", "100"]
    expected = sq.Alternating(service="det(1)", preparation="erlang(10, 2)").wait_cdf(0.2)
    assert float(table[6]["wait_cdf(min(x, 9))"]) == pytest.approx(expected)


def test_overloaded_points_are_marked_and_counted(capsys):
    assert (
        main(["sweep", "lindley", "mean_wait", "interarrival=exp(r)", "mu=1", "r=0.5:1.5:3"]) == 0
    )
    output = capsys.readouterr()
    table = rows(output.out)
    assert [row["symqueue_status"] for row in table] == ["ok", "overloaded", "overloaded"]
    assert (float(table[0]["mean_wait"]), table[1]["mean_wait"]) == (pytest.approx(1), "")
    assert "3 points, 2 overloaded" in output.err


def test_a_model_file_is_swept_even_where_a_whole_block_is_overloaded():
    equal = {"fast": 1, "slow": 1, "switch": 1}
    result = sq.sweep(TWO_SPEEDS, over={"lam": [2, 0.5]}, parameters=equal, block=1)
    assert result.values["p_empty"].tolist() == [None, pytest.approx(0.5)]
    assert result.overloaded == 1


def test_an_executor_gets_only_a_few_blocks_at_a_time():
    out, waiting = io.StringIO(), []

    class Watched(ThreadPoolExecutor):
        def submit(self, *task):
            waiting.append(len(waiting) + 1 - len(rows(out.getvalue())))
            return super().submit(*task)

    with Watched(2) as pool:
        check(swept(executor=pool, block=1, in_flight=3, out=out))
    assert (len(waiting), max(waiting)) == (35, 3)


def test_processes_give_the_same_values():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        check(swept(executor=pool, block=8))


def test_a_dask_cluster_gives_the_same_values_and_needs_no_files(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        check(swept(executor=client.get_executor(), block=4))
        monkeypatch.chdir(tmp_path)  # the workers stay where they were started
        Path("times.txt").write_text("0\n0\n")
        measured = {"service": 'data("times.txt")', "preparation": "exp(b)"}
        result = sq.sweep(
            "alternating", over={"b": [1, 2]}, parameters=measured, executor=client.get_executor()
        )
    assert result.values["mean_wait"].tolist() == pytest.approx([2 / 3, 1 / 3])


def test_memory_does_not_grow_with_the_grid():
    def peak(count):
        over = {"a": np.linspace(1, 2, count), "b": np.linspace(1, 2, 500)}
        tracemalloc.start()
        sq.sweep("alternating", "p_zero", over=over, parameters=STATIONS, keep=False, block=5_000)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    swept()
    assert peak(1_000) < 2 * peak(50)


def test_the_progress_bar_reaches_the_end(capsys):
    swept(progress=True, block=10)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "name"),
    [("--out", "a.csv"), ("--plot", "a.png"), ("--plot", "a.svg"), ("--plot", "a.pdf")],
)
def test_only_our_own_files_are_replaced(tmp_path, option, name):
    path = tmp_path / name
    assert main([*WORDS, "a=1:2:3", option, str(path)]) == 0
    first = path.read_bytes()
    assert main([*WORDS, "a=1:3:3", option, str(path)]) == 0
    assert path.read_bytes() != first
    path.write_text("a,time,status\n1,12,ok\n")
    assert main([*WORDS, "a=1:2:3", option, str(path)]) == 2
    assert path.read_text() == "a,time,status\n1,12,ok\n"
    assert list(tmp_path.iterdir()) == [path]


def test_a_failure_part_way_leaves_the_earlier_output(tmp_path):
    path = tmp_path / "a.csv"
    swept(out=path)
    before = path.read_bytes()
    zero_within = {"service": "exp((a - 1)^2)", "preparation": "exp(b)"}
    with pytest.raises(sq.InputError, match="positive"):
        sq.sweep(
            "alternating",
            over=GRID,
            parameters=zero_within,
            block=2,
            out=path,
            plot=tmp_path / "a.png",
        )
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a=1"], "names to sweep"),
        (["a=1:2"], "NAME=LO:HI:COUNT"),
        (["a=1:2:2.5"], "an integer"),
        (["a=1:2:1"], "from 2 to"),
        (["a=0:2:3:log"], "positive"),
        (["a=2:0:3000"], "positive"),
        (["a=1:2:3", "c=1:2:3"], "unknown parameter 'c'"),
        (["a=1:2:3", "transition_matrix"], "single numbers"),
        (["a=1:2:3", "wait_cdf(x)"], "x has no value"),
        (["a=1:2:3", "--plot", "a.bmp"], ".png, .svg or .pdf"),
        (["a=x+y", "x=1:2:2", "y=1:2:2", "wait_cdf(t)", "t=1:2:2", "--plot", "a.png"], "not 3"),
        (["a=x+y", "x=1:2:2", "y=exp(1:2:3)"], "within a distribution"),
    ],
)
def test_bad_input_prints_only_its_error(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*WORDS, *words]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, list(tmp_path.iterdir())) == ("", [])


@pytest.mark.parametrize("first", [10**15 + 1, 2**53 + 1])
def test_a_range_of_large_integers_is_not_rounded(cli, tmp_path, first):
    (tmp_path / "flip.toml").write_text(
        'time = "discrete"\nstate = { x = "0..1" }\n'
        'transition = [{ probability = "1", set = { x = "1 - x" } }]\n'
        'measures = { "at(t)" = "prob_at(t, x == 1)" }\n'
    )
    run = cli("sweep", str(tmp_path / "flip.toml"), "at(t)", f"t={first}:{first + 2}:3")
    assert run.out.split()[1:] == [f"{first + k},{1 - k % 2},ok" for k in range(3)]


def test_a_range_that_floating_point_cannot_resolve_is_refused(cli):
    run = cli("sweep", TWO_SPEEDS, "lam=1:1 + 1e-17:3")
    assert (run.status, "too close together" in run.err) == (2, True)
