"""The breaks and scales that are found in functions whose features are known."""

import numpy as np
import pytest

from creditpde.grids.resolution import panels, resolve


@pytest.mark.parametrize("function", [np.exp, lambda x: x**5 - x, lambda x: 1 / (9 + x), np.sin])
def test_a_smooth_function_needs_nothing(function):
    found = resolve(function, -2, 3, 1e-10)
    assert (found.edges, found.scales, found.corners, found.rough, found.stepwise) == ([], [], [], None, False)


def test_steps_are_found_to_round_off():
    rng = np.random.default_rng(0)
    for _ in range(30):
        dates = np.sort(np.append(rng.uniform(0, 20, 4), [1e-5, 2.0, 20 - 1e-7]))
        levels = rng.uniform(size=dates.size + 1)
        found = resolve(lambda t, levels=levels, dates=dates: levels[np.searchsorted(dates, t)], 0, 20, 1e-8)
        assert [edge.at for edge in found.edges] == pytest.approx(dates, abs=6e-14, rel=0)
        assert found.stepwise and 2.0 in [edge.at for edge in found.edges]


@pytest.mark.parametrize("width", [0.1, 0.01, 0.002])
@pytest.mark.parametrize("height", [1, 1e-4])
def test_a_bump_is_found_at_its_own_width_even_on_a_larger_slope(width, height):
    found = resolve(lambda t: np.exp(t / 5) + height * np.exp(-(((t - 3.4) / width) ** 2) / 2), 0, 10, 1e-10)
    (length,) = (part.length for part in panels(found, 0, 10) if part.lower <= 3.4 < part.upper)
    assert width / 5 < length < 1.5 * width and not found.edges


def test_seasons_need_their_scale_throughout():
    parts = panels(resolve(lambda t: np.cos(8 * np.pi * t), 0, 10, 1e-8), 0, 10)
    assert max(part.length for part in parts if part.upper - part.lower > 0.25) < 0.125


@pytest.mark.parametrize("power", [-0.5, 0.5, 1.5])
def test_a_fractional_power_at_an_end_is_a_corner(power):
    ((at, length),) = resolve(lambda x: x**power, 0, 1, 1e-9).corners
    assert at == 0 and length ** (1 + power) < 1e-5


def test_noise_is_rough():
    assert resolve(lambda x: np.random.default_rng(0).uniform(size=x.size), 0, 1, 1e-8).rough is not None
