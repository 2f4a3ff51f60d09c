import json

import numpy as np
import pytest
import scipy.stats

import symqueue as sq
from symqueue._cli import main


@pytest.mark.parametrize("shape", [0.3, 1.5, 40])
def test_the_law_has_the_moments_of_the_times_and_the_match_is_measured(shape):
    times = np.random.default_rng(0).gamma(shape, 7, 5_000).round(2)
    result = sq.fit(times)
    assert result.law.mean() == pytest.approx(times.mean(), rel=1e-10)
    assert result.law.scv() == pytest.approx(times.var() / times.mean() ** 2, rel=1e-9)
    distance = scipy.stats.kstest(times, result.law.cdf).statistic
    assert result.distance == pytest.approx(distance, abs=1e-9)
    for level, (measured, fitted) in result.quantiles.items():
        assert result.law.cdf(fitted) == pytest.approx(level, abs=1e-9)
        assert np.mean(times < measured) < level <= np.mean(times <= measured)


@pytest.mark.parametrize("times", [[0.1] * 3, [4], [0, 0]])
def test_constant_times_give_a_fixed_time(times):
    result = sq.fit(times)
    assert (repr(result.law), result.scv, result.distance) == (f"det({times[0]})", 0, 0)


def test_times_that_hardly_vary_give_a_gamma_law():
    result = sq.fit([999, 1001])
    assert result.law.family == "gamma"
    assert (result.law.mean(), result.law.scv()) == pytest.approx((1000, 1e-6))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_times_does_not_matter(scale):
    result = sq.fit([scale, 3 * scale])
    assert (result.mean / scale, result.scv) == pytest.approx((2, 0.25))


def test_the_command_prints_json_whose_law_can_be_used(tmp_path, capsys):
    path = tmp_path / "times.csv"
    path.write_text("room;Time\n1;1:00\n2;3:00\n")
    assert main(["fit", str(path), "--column", "time", "--format", "json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [result[key] for key in ("count", "mean", "scv", "unit")] == [2, 120, 0.25, "seconds"]
    assert sq.law(result["law"]).mean() == pytest.approx(120)
    assert main(["fit", str(path)]) == 2
    assert '--column "Time"' in capsys.readouterr().err


def test_the_command_points_out_a_poor_match_and_correlation(tmp_path, capsys):
    path = tmp_path / "times.txt"
    path.write_text("1\n" * 100 + "9\n" * 100)
    assert main(["fit", str(path)]) == 0
    output = capsys.readouterr().out
    assert f'use data("{path}")' in output
    assert "correlation 0.98" in output
