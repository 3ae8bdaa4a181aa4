"""Where the tests' reference values come from.

They were first computed from the papers' equations by a program that shared no code with epinash,
and that is not kept. This file derives one or two of each kind again, without importing epinash:
equilibria by damped forward–backward sweeps, and small populations by their master equation.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

pytestmark = pytest.mark.slow
ACCURATE = {"rtol": 1e-8, "atol": 1e-10}


def sweeps(chain, reply, start, horizon, control):
    """`chain(x, c)` is an agent's generator and rewards, and `reply(x, v, c)` its best control."""
    times = np.linspace(0, horizon, 801)
    controls = np.full(len(times), float(control))
    for _ in range(300):
        played = CubicSpline(times, controls)

        def forward(t, x, played=played):
            return x @ chain(x, played(t))[0]

        shares = solve_ivp(forward, (0, horizon), start, t_eval=times, **ACCURATE).y.T
        path = CubicSpline(times, shares)

        def backward(t, v, played=played, path=path):
            generator, rewards = chain(path(t), played(t))
            return -rewards - generator @ v

        end = np.zeros(len(start))
        values = solve_ivp(backward, (horizon, 0), end, t_eval=times[::-1], **ACCURATE).y.T[::-1]
        step = reply(shares.T, values.T, controls) - controls
        if np.abs(step).max() < 1e-5:
            return shares, values, played
        controls = controls + 0.4 * step
    raise AssertionError("The sweeps did not settle.")


def generator_of(states, rates):
    generator = np.zeros((states, states))
    for (source, target), rate in rates.items():
        generator[source, target] += rate
        generator[source, source] -= rate
    return generator


def utility(contacts, most):
    return (contacts * (most - contacts)) ** 0.25


def best_contacts(price):
    """The c below 5 at which the slope of utility(c, 10) is `price(c)`, by bisection."""
    low, high = 1e-9, 5.0
    for _ in range(45):
        middle = (low + high) / 2
        rising = (10 - 2 * middle) / 4 * (middle * (10 - middle)) ** -0.75 > price(middle)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return low


WELL, ILL = utility(5, 10), utility(3, 6) - 4  # nothing keeps the ill or the immune from b / 2


def distancing(i0):
    def chain(x, c):
        rates = {(0, 1): 0.03 * c * 3 * x[1], (1, 2): 0.1}
        return generator_of(3, rates), np.array([utility(c, 10), ILL, WELL])

    def reply(x, v, _):
        return best_contacts(lambda _: 0.03 * 3 * x[1] * (v[0] - v[1]))

    return sweeps(chain, reply, [1 - i0, i0, 0], 100, 5)


def test_distancing():
    shares, values, _ = distancing(0.01)
    found = [shares[:, 1].max(), 1 - shares[-1, 0], shares[0] @ values[0]]
    assert found == pytest.approx([0.239519, 0.818157, 182.465], rel=1e-4)


@pytest.mark.parametrize(
    ("internalised", "expected"),
    [(False, [0.269574, 0.0141839, 163.051]), (True, [0.333846, 0.0157996, 163.344])],
)
def test_sirsd_among_optimisers(internalised, expected):
    def chance(x, c):
        return 0.15 * 3 * x[1] / (c * x[0] + 3 * x[1] + 5 * x[2])

    def chain(x, c):
        strain = np.clip((x[1] - 0.15) / 0.1, 0, 1)
        dying = 0.001 + 0.001 * strain**2 * (3 - 2 * strain)
        rates = {(0, 1): c * chance(x, c), (1, 2): 0.1, (1, 3): dying, (2, 0): 1 / 90}
        return generator_of(4, rates), np.array([utility(c, 10), ILL - 100 * dying, WELL, 0])

    def reply(x, v, crowd):
        def risk(c):  # the slope of c × chance, in which the crowd follows c or does not
            if internalised:
                return chance(x, c) * (1 - c * x[0] / (c * x[0] + 3 * x[1] + 5 * x[2]))
            return chance(x, crowd)

        return best_contacts(lambda c: risk(c) * (v[0] - v[1]))

    shares, values, _ = sweeps(chain, reply, [0.995, 0.005, 0, 0], 100, 5)
    assert [shares[:, 1].max(), shares[-1, 3], values[0, 0]] == pytest.approx(expected, rel=1e-4)


def test_a_network_of_degree_eight():
    def chain(x, effort):
        risk = 0.5 * 8 * effort * x[2]
        rates = {(0, 1): risk, (1, 2): 2, (2, 3): 1}
        return generator_of(4, rates), np.array([1 - 1 / effort - 50 * risk, 0, -1, 0])

    def reply(x, v, _):
        return np.clip(np.maximum(0.5 * 8 * x[2] * (50 + v[0] - v[1]), 1e-9) ** -0.5, 0.1, 1)

    shares, values, _ = sweeps(chain, reply, [0.995, 0, 0.005, 0], 30, 1)
    found = [shares[:, 2].max(), 1 - shares[-1, 0], values[0, 0]]
    assert found == pytest.approx([0.140918, 0.816914, -46.2604], rel=2e-4)


def test_ten_agents_who_play_the_policy_for_infinitely_many():
    """The chances and the values are arrays over the numbers of susceptible and infected."""
    played, n = distancing(0.1)[2], 10
    s, i = np.indices((n + 1, n + 1))
    risk = 0.03 * 3 * i / (n - 1)  # for each of one's own contacts

    def forward(t, chances):
        p = chances.reshape(s.shape)
        caught, cured = p * played(t) * risk * s, p * 0.1 * i
        return (np.roll(caught, (-1, 1), (0, 1)) + np.roll(cured, -1, 1) - caught - cured).ravel()

    first = ((s == 9) & (i == 1)).ravel().astype(float)
    last = solve_ivp(forward, (0, 100), first, **ACCURATE).y[:, -1]
    mean = last @ (1 - s.ravel() / n)
    sd = np.sqrt(last @ (1 - s.ravel() / n - mean) ** 2)

    def value(deviates):
        """Of one susceptible, where s and i count the others. The last entry is that of a case."""

        def backward(t, values):
            v, ill = values[:-1].reshape(s.shape), values[-1]
            own = best_contacts(lambda _: risk * (v - ill)) if deviates else played(t)
            slopes = utility(own, 10) + own * risk * (ill - v)
            slopes += played(t) * risk * s * (np.roll(v, (1, -1), (0, 1)) - v)
            slopes += 0.1 * i * (np.roll(v, 1, 1) - v)
            return -np.append(slopes, ILL + 0.1 * (WELL * (100 - t) - ill))

        found = solve_ivp(backward, (100, 0), np.zeros(s.size + 1), **ACCURATE).y[:-1, -1]
        return found.reshape(s.shape)[8, 1]

    found = [value(False), value(True) - value(False), mean, sd]
    assert found == pytest.approx([192.9457, 9.0504, 0.56909, 0.349293], rel=1e-4)
