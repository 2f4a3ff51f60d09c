import numpy as np
import pytest

from symqueue._sweeps.plots import panels, save_figure
from symqueue._sweeps.sweeping import Sweep


def sweep_of(values, title="model", **axes):
    axes = {name: np.array(x, float) for name, x in axes.items()}
    return Sweep(title, axes, {"wait": np.ma.masked_invalid(values)}, np.size(values), 0)


def test_one_name_gives_a_labelled_line_with_overload_shaded():
    (area,) = sweep_of([[np.nan], [4], [1]], lam=[3, 2, 1], held=[5]).figure().axes
    assert (area.get_xlabel(), area.get_ylabel()) == ("lam", "wait")
    assert area.lines[0].get_xydata()[:2].tolist() == [[1, 1], [2, 4]]
    assert [text.get_text() for text in area.get_legend().get_texts()] == ["overloaded"]
    assert (area.patches[0].get_x(), area.patches[0].get_width()) == (2.5, 1)


def test_two_names_give_a_heat_map_with_the_first_across():
    area, bar = sweep_of([[1, 2, 3], [4, 5, np.nan]], a=[1, 2], b=[1, 10, 100]).figure().axes
    assert (area.get_xlabel(), area.get_ylabel(), bar.get_ylabel()) == ("a", "b", "wait")
    assert area.collections[0].get_array().tolist() == [[1, 4], [2, 5], [3, None]]
    assert area.get_ylim() == pytest.approx((10**-0.5, 10**2.5))


def test_dollar_signs_stay_text_and_all_points_may_be_overloaded(tmp_path):
    result = sweep_of(np.full((2, 2), np.nan), r"costs in $\nonsense{$", a=[1, 2], b=[1, 2])
    save_figure(result.figure(), tmp_path / "a.svg")
    assert r"costs in $\nonsense{$" in (tmp_path / "a.svg").read_text()


def test_a_title_may_hold_a_path_that_is_not_unicode():
    figure, _ = panels(1, "caf\udce9.csv")
    figure.draw_without_rendering()
    assert figure.get_suptitle() == r"caf\udce9.csv"
