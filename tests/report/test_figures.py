"""Each figure must show what its caption, or its paper, says of it."""

import numpy as np
import pytest

import symqueue as sq
from symqueue._report import crossings, figures


def lines(picture, panel=0):
    return [np.asarray(line.get_ydata()) for line in picture.figure.axes[panel].lines]


def test_every_paper_has_a_figure_in_the_section_of_one_of_its_models():
    from symqueue._verify import read_papers

    for file in read_papers(sq.paper_names(), (), None):
        models = {name for claim in file.claims for name in claim.setting.models.values()}
        assert figures.FIGURES[file.name][0] in models


def test_figure_2_has_one_crossing_and_an_atom_only_in_turn():
    in_turn, first_ready = lines(figures.distributions_cross())
    assert in_turn[0] > 0 == first_ready[0]
    assert np.count_nonzero(np.diff(np.sign(in_turn - first_ready))) == 1


@pytest.mark.parametrize(
    "draw",
    [
        figures.wait_against_service_variability,
        figures.wait_against_preparation_variability,
        figures.wait_against_mean_preparation,
    ],
)
def test_serving_in_turn_means_longer_waits(draw):
    drawn = np.array(lines(draw()))
    assert np.all(drawn[::2] > drawn[1::2])


def test_figure_4_is_flatter_for_the_repairman():
    spreads = np.ptp(lines(figures.wait_against_preparation_variability()), axis=1)
    assert np.all(spreads[1::2] < spreads[::2] / 2)


def test_a_long_wait_is_followed_by_a_short_one():
    in_turn, _ = lines(figures.waits_oscillate(), 1)
    assert np.all(np.sign(in_turn) == (-1) ** np.arange(len(in_turn)))


def test_the_lift_makes_everyone_wait():
    for lam, cdf in zip((0.2, 0.5, 0.8), lines(figures.lift_waits()), strict=True):
        x = np.linspace(0, 1, 41)  # within one trip, the convolution can be done by hand
        np.testing.assert_allclose(cdf[:41], (1 - lam) * np.expm1(lam * x) / lam, atol=1e-9)


def test_longer_spells_mean_longer_queues():
    assert np.all(np.diff(lines(figures.handover_patterns()), axis=0) > 0)


def test_throughput_peaks_where_the_legend_says():
    picture = figures.more_room_can_hurt()
    exponential, _, regular = lines(picture)
    assert np.all(np.diff(exponential) > 0) and regular[0] > regular[-1]
    legend = picture.figure.axes[1].get_legend().get_texts()
    peaks = np.argmax(lines(picture, 1), axis=1) + 1
    assert [text.get_text().split()[-1] for text in legend] == [str(x) for x in peaks]


def test_the_probe_sees_a_crossing_and_would_see_more(monkeypatch):
    times = sq.Deterministic(0.5), sq.Erlang(5, 5)
    assert crossings.crossings(*times) == 1

    class Wavy(sq.Repairman):
        def wait_sf(self, x):
            return sq.Alternating(*times).wait_sf(x) * (1 + (x - 0.3) * (x - 1) * (x - 2) / 1e5)

    monkeypatch.setattr(crossings, "Repairman", Wavy)
    assert crossings.crossings(*times) == 3
