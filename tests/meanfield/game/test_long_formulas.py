"""A long sum or product is not a deep one."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import meanfield
from meanfield.game import model_of

GAME = meanfield.scenario("sir-distancing")


def value_of(formula):
    return model_of(GAME.with_parameters(a_i=formula)).parameters["a_i"].value


@settings(max_examples=20)
@given(st.lists(st.tuples(st.booleans(), st.integers(2, 3)), min_size=100, max_size=300))
def test_long_runs_keep_their_signs(terms):
    total = 1000 + sum(-x if inverse else x for inverse, x in terms)
    assert value_of("1000" + "".join(f"{'+-'[inverse]}{x}" for inverse, x in terms)) == total
    product = Fraction(1)
    for inverse, x in terms:
        product *= Fraction(1, x) if inverse else x
    formula = "1" + "".join(f"{'*/'[inverse]}{x}" for inverse, x in terms)
    assert value_of(formula) == pytest.approx(float(product), rel=1e-12, abs=0)


def test_a_sum_may_fill_the_longest_formula():
    assert value_of("+".join(["1"] * 2000)) == 2000
    assert value_of(f"sqrt({' + '.join(['2 * 2'] * 400)})") == 40


def test_true_nesting_is_still_refused():
    for formula in ("1+(" * 120 + "1" + ")" * 120, "-" * 3000 + "1", "**".join(["1"] * 900)):
        with pytest.raises(meanfield.InputError, match="nested 100 deep"):
            value_of(formula)
