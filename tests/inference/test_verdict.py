"""The verdict as a function of estimates, with no fit. Each gain is in standard errors of 1."""

import numpy as np
import pytest

from pyidid.estimate import with_interval
from pyidid.inference.decision.standard import Survival
from pyidid.inference.decision.verdict import Contrasts, Evidence, Option, decide
from pyidid.search.problem import Constraint


def estimate(value, se=1.0):
    return with_interval(value, se, np.inf)


def option(gain, survival=0.0, over=None, refused=None, **flags):
    """Survival is in standard errors of one point. `over` is the rule's contrasts with this policy."""

    def contrasts(pair):
        return pair and Contrasts(estimate(pair[0]), estimate(pair[1] / 100, 0.01))

    change = estimate(survival / 100, 0.01)
    tested = Survival(change, change.estimate)
    return Option(
        estimate(gain), change, tested, rule_over_it=contrasts(over), refused_over_it=contrasts(refused), **flags
    )


def verdict(everyone, rule=None, lottery=-3, doubted=False, **constraint):
    options = {"everyone": everyone, "no one": option(0, same=True, over=rule and (rule.gain.estimate, 0))}
    options |= {"rule": rule} if rule else {}
    return decide(Evidence(options, rule and option(0, over=(lottery, 0)), Constraint(**constraint)), doubted)


@pytest.mark.parametrize(("gain", "choice"), [(-1.95, None), (-1.97, "everyone"), (3, None)])
def test_a_change_needs_a_gain_that_is_shown(gain, choice):
    assert verdict(option(gain)).choice == choice


def test_three_candidates_share_the_risk():
    for gain, obstacle in ((-2.1, "chosen"), (-2.15, None)):
        found = decide(Evidence({"everyone": option(gain), "no one": option(1)}))
        assert found.candidates["everyone"].obstacle == obstacle


@pytest.mark.parametrize(
    ("survival", "constraint", "obstacle"),
    [
        (-1.27, {}, None),
        (-1.29, {}, "harms"),
        (-4.27, {"margin": -0.03}, None),
        (-4.29, {"margin": -0.03}, "harms"),
        (-50, {"margin": -np.inf}, None),
        (1.9, {"margin": 0.02}, "short"),
        (2.1, {"margin": 0.02}, None),
        (1.64, {"safety": 0.95}, "not assured"),
        (1.65, {"safety": 0.95}, None),
        (-1.35, {"safety": 0.95, "margin": -0.03}, None),
    ],
)
def test_the_rule_and_one_treatment_for_all_meet_the_same_test_of_survival(survival, constraint, obstacle):
    found = verdict(option(-5, survival, over=(0, 0)), option(-5, survival), **constraint)
    assert found.candidates["everyone"].obstacle == found.candidates["rule"].obstacle == obstacle


@pytest.mark.parametrize(
    ("lead", "choice", "helps"), [(-0.2, "everyone", False), (-0.3, "rule", False), (-2, "rule", True)]
)
def test_the_better_of_two_proved_policies_is_advised_leaning_to_the_simpler(lead, choice, helps):
    found = verdict(option(-5, over=(lead, 0)), option(-5 + lead))
    assert (found.choice, found.personalising_helps) == (choice, helps)


@pytest.mark.parametrize("everyone", [option(-1, over=(-1.5, 0)), option(-20, over=(9, 0), within_cap=False)])
def test_a_proved_rule_is_advised_although_personalising_is_not_shown_to_help(everyone):
    found = verdict(everyone, option(-9), lottery=0)
    assert found.choice == "rule" and not found.personalising_helps


@pytest.mark.parametrize(("refused", "choice"), [((-4, -1.5), "rule"), ((-4, -2.5), "everyone"), ((-1, 0), "everyone")])
def test_everyone_is_not_advised_where_sparing_some_is_shown_to_help_and_not_to_kill(refused, choice):
    assert verdict(option(-6, -1, over=(2, 0), refused=refused), option(-3)).choice == choice


def test_a_rule_whose_survival_fails_gives_way_to_a_simple_policy():
    assert verdict(option(-5, over=(-4, -3)), option(-9, -3)).choice == "everyone"


def test_a_serious_concern_or_a_thin_arm_leaves_no_advice():
    doubted = verdict(option(-5, over=(-4, 0)), option(-9), doubted=True)
    assert doubted.choice is None and not doubted.personalising_helps
    assert verdict(option(-5, thin=True)).choice is None


def test_where_more_is_better_the_signs_turn():
    assert decide(Evidence({"everyone": option(3), "no one": option(0, same=True)}, sense=-1)).choice == "everyone"


def test_everyone_is_not_advised_even_where_the_better_rule_cannot_be_had():
    found = verdict(option(-6, over=(2, 0), refused=(-4, 0)), option(-1))
    assert found.choice is None and found.candidates["everyone"].obstacle == "beaten"


@pytest.mark.parametrize(("better", "obstacle"), [(1.2, "spares nobody"), (1.4, None)])
def test_a_rule_cannot_pass_on_survival_just_by_treating_few_with_a_drug_that_kills(better, obstacle):
    options = {"everyone": option(-9, -9, over=(4, 8)), "no one": option(0, same=True, over=(-5, -1))}
    found = decide(Evidence({**options, "rule": option(-5, -1)}, option(-2, -3, over=(-3, better))))
    assert found.candidates["rule"].obstacle == obstacle
