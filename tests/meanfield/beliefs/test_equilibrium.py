"""The coupled equilibrium, its beliefs, and the games that are refused."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import meanfield
from meanfield import InputError, Signal
from meanfield.beliefs.feedback import RAMP, feedback_of
from meanfield.certificate.hidden_states import certify
from meanfield.game import model_of


@pytest.fixture(scope="module")
def found():
    return meanfield.solve(meanfield.scenario("presymptomatic"))


def test_the_exploitability_is_below_a_thousandth_on_ever_finer_grids(found):
    finer = certify(model_of(found.game), found.policy, rungs=512, fineness=2).gains.max()
    assert 0 < found.exploitability < 1e-3
    assert finer == pytest.approx(found.exploitability, abs=2e-5)
    # Another implementation, by extragradient steps under a vanishing quadratic penalty, reached
    # an exploitability of 6e-4 with 0.848 and 6.45.
    assert found.outcomes["final_size"] == pytest.approx(0.848, abs=1e-3)
    assert found.outcomes["value"] == pytest.approx(6.45, rel=0.01)


def test_the_certificate_exposes_a_policy_that_is_no_equilibrium(found):
    assert meanfield.score(found.game, {"u[S|A]": 1, "u[I]": 0}).exploitability > 0.1


def test_agents_on_the_singular_arc_are_indifferent(found):
    """The slope of the belief-weighted Hamiltonian, written out from the paper's equations."""
    shares, values = (table.loc[21:34] for table in (found.shares, found.values))
    u = found.controls["u[S]"].loc[21:34]
    belief, activity = shares.A / (shares.S + shares.A), u * (shares.S + shares.A) + shares.R
    slope = activity - belief + (1 - belief) * 0.6 * u * shares.A * (values.A - values.S)
    assert u.between(0.5, 0.99).all()
    assert slope.abs().max() < 0.005 * activity.min()


def test_the_notes_name_the_arc_and_the_equilibrium_that_was_chosen(found):
    notes = " ".join(found.notes)
    assert "singular arc" in notes
    assert "need not be unique" in notes
    assert "top of each shared control's range" in notes


@pytest.mark.slow
def test_another_start_leads_to_another_equilibrium(found):
    """Activity pays only if others are active, so a pause can be self-fulfilling."""
    other = meanfield.solve(found.game, start={"u[S|A]": 0, "u[I]": 0})
    assert other.exploitability < 1e-3
    assert abs(other.outcomes["value"] - found.outcomes["value"]) > 100 * other.exploitability + 0.1
    assert "the given start" in " ".join(other.notes)


def test_the_beliefs_solve_the_papers_filter(found):
    distribution = meanfield.belief_distribution(found)
    times = distribution.beliefs.index.to_numpy()

    def slope(t, state):
        (a, hidden), u = state, found.policy(t)[0]
        return [(1 - a) * (0.6 * u * a * hidden * u - 0.2 * a), -0.2 * a * hidden]

    path = solve_ivp(slope, (0, 60), [0.01, 1], t_eval=times[:121], rtol=1e-10, atol=1e-12).y
    assert distribution.beliefs["S|A"].iloc[:121].to_numpy() == pytest.approx(path[0], abs=1e-5)
    assert distribution.shares["S|A"].iloc[:121].to_numpy() == pytest.approx(path[1], abs=1e-5)


def test_the_distribution_is_a_result_like_the_others(found):
    distribution = meanfield.belief_distribution(found)
    frame = distribution.to_frame()
    assert list(frame) == ["time", "cohort", "belief", "share"]
    assert (frame.belief * frame.share).to_numpy() == pytest.approx(found.shares.A.to_numpy())
    assert "belief" in distribution.plot().get_ylabel()
    assert "S|A" in repr(distribution)
    assert "S|A" in distribution._repr_html_()
    stationary = meanfield.solve_stationary(meanfield.scenario("presymptomatic-stationary"))
    assert stationary.plot().get_xlabel() == "belief"


def test_a_higher_belief_lowers_activity_by_a_ramp_and_raises_the_contacts_of_the_exposed(found):
    linear = feedback_of(model_of(found.game), found.policy)
    on_the_arc = (linear.reviews[:-1] > 21) & (linear.reviews[:-1] < 34)
    assert linear.gain[on_the_arc, 0, 1] == pytest.approx(-1 / RAMP, rel=0.2)
    assert not linear.slack[on_the_arc].any()
    assert not linear.gain[:, 1].any()

    # Cho's agents maximise U(c) − (1 − a)·c·risk, so dc/da = −risk / U″(c).
    smooth = meanfield.solve(meanfield.scenario("seir-distancing"))
    feedback = feedback_of(model_of(smooth.game), smooth.policy)
    c, (ill, values) = smooth.controls.loc[30], (smooth.shares.I[30], smooth.values.loc[30])
    risk = 0.03 * c["c[I]"] * ill * (values.S - values.E)
    bend = np.diff([(x * (10 - x)) ** 0.25 for x in c["c[S]"] + np.array([-1e-3, 0, 1e-3])], 2)[0]
    period = np.searchsorted(feedback.reviews, 30)
    assert feedback.gain[period - 1 : period + 1, 0, 1].mean() == pytest.approx(
        -risk / bend / 1e6, 1e-3
    )


@pytest.mark.slow
def test_groups_hold_different_beliefs_and_act_on_them():
    found = meanfield.solve(meanfield.scenario("presymptomatic-groups"))
    beliefs = meanfield.belief_distribution(found).beliefs
    assert found.exploitability < 1e-3
    assert beliefs.iloc[0].tolist() == pytest.approx([0.005, 0.05, 0.4] * 2)
    assert beliefs.loc[30].iloc[0] > beliefs.loc[30].iloc[3] + 0.02  # the old keep safer
    last = found.shares.iloc[-1]
    assert last.filter(like="D.old").sum() / 0.25 > 5 * last.filter(like="D.young").sum() / 0.75
    assert (found.controls["u[S.young.worried]"] != found.controls["u[S.old.unworried]"]).any()


def test_the_value_of_an_empty_cohort_is_not_passed_off_as_an_equilibriums():
    empty, sparse = (
        meanfield.solve(meanfield.scenario("seir-distancing", i0=i0)) for i0 in (1, 1 - 1e-6)
    )
    shortfall = sparse.outcomes["value"] - empty.outcomes["value"]
    assert "Nobody starts in S|E" in empty.notes[-1]
    assert f"could gain {shortfall:.2g}" in empty.notes[-1]
    assert "Nobody" not in " ".join(sparse.notes)


@pytest.mark.slow
def test_a_concept_without_a_method_for_linear_choices_says_so(found):
    with pytest.raises(meanfield.ConvergenceError, match="only nash has a method"):
        meanfield.solve(found.game, "internalised")


def four_with_signals(game):
    controls, signals = {"c": {"S, E, I, R": 3}}, [Signal("test", {"E": 1})]
    return replace(game, hidden=["S, E, I, R"], controls=controls, signals=signals)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (four_with_signals, "the limit is then 3"),
        (
            lambda game: replace(game, controls={"c": {"S": 4, "E": 2, "I, R": 3}}),
            "cannot tell",
        ),
    ],
)
def test_hidden_states_that_cannot_be_filtered_are_refused_with_the_reason(change, reason):
    with pytest.raises(InputError, match=reason):
        meanfield.solve(change(meanfield.scenario("seir-distancing")))


def test_beliefs_need_hidden_states_and_the_stationary_equation_a_steady_world():
    observed = meanfield.scenario("presymptomatic-observed")
    with pytest.raises(InputError, match="hold no beliefs"):
        meanfield.belief_distribution(meanfield.solve(observed))
    with pytest.raises(InputError, match="Expected an Equilibrium"):
        meanfield.belief_distribution(observed)
    with pytest.raises(InputError, match="not stationary"):
        meanfield.solve_stationary(meanfield.scenario("presymptomatic"))
