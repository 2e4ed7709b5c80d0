"""Everything that one fit prints, set against its study's truths.

A finding's name starts with its kind. `covers` should be near 0.95, `rejects` near 0.05 and `wrongly` near 0, and
`earns` is a share of the best gain. Each is a list, with an entry for each thing said.
"""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from random_studies import draw_study

from pyidid import IdidWarning, InputError, idid
from pyidid.fit import analysis_of
from pyidid.inference.heterogeneity.benefit import benefit_groups
from pyidid.inference.heterogeneity.subgroups import groups_of
from pyidid.inference.value.levels import effect_ratio, relative_gain
from pyidid.rules.tree import Split, leaf_numbers

TERMS = {"effect": "N", "survival_effect": "Y"}
DOUBTS = {
    "weak first stage": {"weak_first_stage", "weak_for_an_arm"},
    "too many terms": {"noisy_weights", "too_many_terms"},
    "too few": {"small_arm", "few_outcomes", "few_expected_outcomes"},
    "follow-up": {"nobody_followed", "counted_past_t", "few_stay", "nobody_like_them_stays"},
    "dropout follows events": {"dropout_follows_events"},
    "cells disagree": {"cells_disagree"},
    "the scale": {"gain_depends_on_scale", "survival_depends_on_scale", "no_root", "two_roots"},
}
ROUNDING = 1e-9
CONTROLS = 6


def fit_study(study):
    """The fit of two treatments, and that of three if there are so many."""
    f, median = study.factors, study.population.W1.median()
    references = {"no one": 0, "everyone": 1, "practice": None, "a function": lambda table: median < table.W1}
    question = {"reference": references[f["reference"]], "policy": "~ W1 + W2" if f["terms"] == "two" else None}
    question |= {
        "search": f["search"] if f["search"] in ("tree", "points") else "native",
        "smooth": None if f["smooth"] == "unset" else f["smooth"],
    }
    question |= {"safety": None if f["safety"] == "paper's" else f["safety"] or "auto", "margin": f["margin"] or 0}
    scored = idid(study.formula, study.data, policy="~ 1", reference=0, **study.options)
    if not f.get("arms"):
        return scored.relearn(max_share=f["cap"], **question), None
    # Every check of two treatments is made of the first two, and the rule among all three has checks of its own.
    for_all = {"search": "tree" if f["search"] == "tree" else "native"}
    for_all["reference"] = (
        (lambda table: 2 * (median < table.W1)) if f["reference"] == "a function" else question["reference"]
    )
    return scored.between(1, 0).relearn(max_share=f["cap"], **question), scored.relearn(**question | for_all)


def inside(estimate, truth):
    """Whether each interval holds its truth. One with no number says nothing."""
    lower, upper, truth = np.broadcast_arrays(*map(np.atleast_1d, (estimate.lower, estimate.upper, truth)))
    return ((lower - ROUNDING <= truth) & (truth <= upper + ROUNDING))[~np.isnan(lower + truth)].tolist()


def excludes_zero(estimate):
    return estimate.lower > 0 or estimate.upper < 0


class Checks:
    def __init__(self, study, fit, of_three=None):
        self.of_three = of_three
        self.study, self.fit, self.analysis, self.truth = study, fit, analysis_of(fit), study.truth
        self.timed, self.f = fit.t is not None, study.factors
        self.terms = {term: column for term, column in TERMS.items() if self.timed or column == "N"}
        # With no deaths the summary says that the data tell nothing of survival.
        if self.timed and not study.data.delta.any():
            del self.terms["survival_effect"]
        known = self._known_to_the_rule()
        self.policies = {"everyone": 1.0, "no one": 0.0}
        self.policies |= {"reference": fit.reference.predict(known), "learned": fit.predict(known)}
        self.known = known
        self.advised = {"rule": "learned", None: "reference"}.get(fit.verdict.choice, fit.verdict.choice)

    def _known_to_the_rule(self):
        """The population, with any category that the sample lacks given the commonest one's treatment."""
        population, data = self.study.population, self.study.data
        labelled = [name for name in population if population[name].dtype.kind not in "biuf"]
        return population.assign(
            **{
                name: population[name].where(population[name].isin(data[name]), data[name].mode()[0])
                for name in labelled
            }
        )

    def gain(self, policy, column="N", against="reference"):
        return self.level(policy, column) - self.level(against, column)

    def level(self, policy, column):
        def mean(name):
            return float(np.mean(self.truth[f"{name}0"] + self.truth[name] * self.policies[policy]))

        return mean(column) / mean("T") if column == "N" and "T" in self.truth else mean(column)

    def effects(self, means):
        """The effects in groups, from the means of their truths."""
        if "T" not in means:
            return means
        return means.assign(N=(means.N0 + means.N) / (means.T0 + means["T"]) - means.N0 / means.T0)

    def is_constant(self, column):
        effects = self.effects(self.truth)[column]
        return np.ptp(effects) < ROUNDING and (column != "N" or "T" not in self.truth or abs(effects[0]) < ROUNDING)

    def main_intervals(self):
        fit, learned = self.fit, np.any(self.policies["learned"] != self.policies["reference"])
        for term, column in self.terms.items():
            yield (
                f"covers {term.replace('_', ' ')}",
                inside(getattr(fit, term), self.gain("everyone", column, "no one")),
            )
            gain = term.replace("effect", "gain")
            if learned and fit.rule.status == "learned":
                yield f"covers {gain.replace('_', ' ')}", inside(getattr(fit, gain), self.gain("learned", column))
        if self.timed and fit.rule.status == "learned" and fit.gain.se:
            switched = np.mean(np.abs(self.policies["learned"] - self.policies["reference"]))
            printed = self.analysis.cohort.sampling.mean(np.abs(self.analysis.decisions - self.reference_decisions))
            # The number needed is the share switched over the gain, and its interval is the gain's, inverted.
            if not self.f["endpoint"]:
                yield "covers number needed", inside(fit.gain, self.gain("learned") * printed / (switched or 1))
            if relative := relative_gain(self.analysis):
                yield "covers relative change", inside(relative, self.gain("learned") / self.level("reference", "N"))

    @property
    def reference_decisions(self):
        return self.analysis.question.reference_decisions

    def levels(self):
        if ratio := effect_ratio(self.analysis):
            yield "covers ratio", inside(ratio, self.level("everyone", "N") / self.level("no one", "N"))
        for row in self.fit.values().query("rule != 'observed'").itertuples():
            if (column := "Y" if row.term == "survival" else "N") in self.terms.values():
                yield "covers levels", inside(row, self.level(row.rule, column))

    def _by_group(self, name, table, means):
        for term, column in self.terms.items():
            yield f"covers {name}", inside(table[table.term == term], self.effects(means)[column].to_numpy())

    def subgroups(self):
        for name in ("W1", "W2"):
            table, values = self.fit.subgroups(name), self.study.data[name]
            group, everyone = groups_of(values)[0], self.study.population[name]
            if values.dtype.kind in "iuf":
                # A member of the population joins the group of the nearest subject.
                order = np.argsort(values.to_numpy(), kind="stable")
                ordered = values.to_numpy(float)[order]
                own = group[order][np.searchsorted((ordered[1:] + ordered[:-1]) / 2, everyone)]
            else:
                own = everyone.map(dict(zip(values, group))).to_numpy(float)
            means = self.truth.groupby(own).mean()
            yield from self._by_group("subgroups", table, means)
            for term, column in self.terms.items():
                p_value = table.p_interaction[table.term == term].iloc[0]
                if self.is_constant(column) and np.isfinite(p_value):
                    yield "rejects interaction", [p_value < 0.05]

    def curve(self):
        with suppress(InputError):
            table, x = self.fit.effect_curve("W1"), self.study.population.W1.to_numpy(float)
            for term, column in self.terms.items():
                rows = table[table.term == term]
                # The mean effect of the members at that value, or of the nearest 2% where there are few.
                distance = np.abs(x - rows.value.to_numpy()[:, None])
                near = distance <= np.quantile(distance, 0.02, axis=1)[:, None]
                if found := inside(rows, near @ self.truth[column].to_numpy() / near.sum(axis=1)):
                    yield "covers curves", [all(found)]

    def leaves(self):
        if isinstance(tree := self.analysis.choice.learned, Split):
            leaf = leaf_numbers(tree, self.analysis.question.terms.matrix(self.known))
            yield from self._by_group("leaves", self.fit.subgroups(), self.truth.groupby(leaf).mean())

    def benefit(self):
        group, weight = benefit_groups(self.analysis, 4)[1], self.analysis.cohort.sampling.weight
        sums = self.truth.iloc[self.study.members].mul(weight, axis=0).groupby(group).sum()
        yield from self._by_group(
            "benefit groups", self.fit.benefit_groups(), sums.div(np.bincount(group, weight), axis=0)
        )

    def tests(self):
        found = None if self.analysis.is_rate else self.fit.heterogeneity()
        p_values = {"N": found and found.p_value, "Y": found and found.survival_p_value}
        for term, column in self.terms.items():
            if self.is_constant(column) and p_values[column] is not None and np.isfinite(p_values[column]):
                yield "rejects heterogeneity", [p_values[column] < 0.05]
            if np.abs(self.truth[column]).max() < ROUNDING:
                yield "rejects no effect", [getattr(self.fit, term).p_value < 0.05]
        if self.is_constant("N"):
            yield "rejects personalising", [self.fit.personalising_helps]

    def design_checks(self):
        """These are meant to hold whether or not there is a doubt."""
        if self.f["design"] == "many cells":
            test = self.fit.overidentification()
            p_values = [p for p in (test.p_value, test.survival_p_value) if p is not None and np.isfinite(p)]
            yield "rejects design", [p < 0.05 for p in p_values]
        if (
            self.f["strength"]
            and self.is_constant("N")
            and not self.analysis.is_rate
            and self.f.get("trends") != "ratio"
            and not self.of_three
        ):
            yield "covers robust interval", [self.truth.N[0] in self.fit.robust_interval()]
        doubts = {concern.code for concern in self.fit.diagnostics.concerns if concern.serious}
        if self.f["strength"] == "none":
            yield "wrongly trusts an idle instrument", [not doubts]
        if self.study.sound:
            yield "wrongly doubts a sound study", [bool(doubts)]
            for name, codes in DOUBTS.items():
                yield f"wrongly doubts: {name}", [bool(codes & doubts)]
            if self.f["effect"] in ("constant", "varying") and self.truth.N.any():
                yield from self._power()

    def _power(self):
        advised = self.fit.verdict.choice is not None
        yield "advises a change, given a real effect", [advised]
        already_best = self.f["effect"] == "constant" and np.all(self.policies["reference"] == 1)
        unprovable = self.f["safety"] == 0.95 and not self.f["margin"]
        if not already_best and not unprovable and self.f["cap"] == 1:
            yield "advises a change, where one is better and can be shown", [advised]
            yield from self._worth()

    def _worth(self):
        """The oracle knows each person's best treatment, but must still show its gain from the same scores."""
        self.policies["best"] = (self.effects(self.truth).N < 0).to_numpy(float)
        if (best := self.gain("best")) < -ROUNDING:
            shown = self.analysis.contrast(self.analysis.scores.objective, self.policies["best"][self.study.members])
            earned = self.gain(self.advised) / best
            yield "earns by the advice", [earned]
            yield "earns by an oracle's advice", [shown.upper < 0]
            yield "earns by the advice, where the oracle has any", [earned] if shown.upper < 0 else []

    def verdict(self):
        choice, effect, advised = self.fit.verdict.choice, self.f["effect"], self.advised
        if not self.truth.N.any() and effect != "harmful":
            yield "wrongly advises a change where treatment does nothing", [choice is not None]
        if effect == "constant" and self.truth.N.any():
            yield "wrongly advises against a useful drug", [choice == "no one" or self.gain(advised) > ROUNDING]
        yield "wrongly advises more events", [self.gain(advised) > ROUNDING]
        if effect == "harmful" and self.f["safety"] == 0.95:
            falls = [self.gain(policy, "Y") < self.f["margin"] - ROUNDING for policy in ("learned", advised)]
            yield "wrongly lets survival fall under safety=0.95", [any(falls)]

    def three_arms(self):
        fit, effects = self.of_three, np.column_stack([0 * self.truth.N, self.truth.N, self.truth.third])

        def value(rule):
            return effects[np.arange(len(effects)), rule.predict(self.known)].mean()

        yield "covers each arm", inside(fit.effects.query("term == 'effect'"), effects.mean(axis=0)[1:])
        if fit.gain.se:
            yield "covers gain among three", inside(fit.gain, value(fit.rule) - value(fit.reference))
        if not effects.any() and self.f["effect"] != "harmful":
            yield "wrongly advises a change among three alike", [fit.verdict.choice is not None]
        yield "wrongly advises more events among three", [value(fit.verdict.rule) > value(fit.reference) + ROUNDING]

    def other_events(self):
        """Half of the events as another outcome, and controls whose rates depend on a covariate alone."""
        study, rng = self.study, np.random.default_rng(self.study.options["seed"])
        events, data = study.options["events"], study.data
        table = self.fit.outcomes(events[rng.random(len(events)) < 0.5].assign(kind="half"), "kind").set_index("term")
        switch = self.policies["learned"] - self.policies["reference"]
        yield "covers other outcomes", inside(table.loc[["effect"]], study.count_effect.mean() / 2)
        if self.fit.gain.se:
            yield "covers other gains", inside(table.loc[["gain"]], np.mean(study.count_effect * switch) / 2)
        rates = np.outer(rng.uniform(0.1, 1, CONTROLS), data.X * (1 + (data.W1.median() < data.W1)))
        kind, who = np.divmod(np.repeat(np.arange(rates.size), rng.poisson(rates).ravel()), len(data))
        controls = pd.DataFrame({"id": who, "time": data.X.to_numpy()[who] * rng.random(len(who)), "kind": kind})
        found = self.fit.negative_controls(controls, "kind")
        yield "rejects negative controls", [found.p_value < 0.05] if np.isfinite(found.p_value) else []
        if found.effect:
            yield "covers calibrated effect", inside(found.effect, self.gain("everyone", against="no one"))
        if found.gain and found.gain.se:
            yield "covers calibrated gain", inside(found.gain, self.gain("learned"))

    def contradictions(self):
        """Each is a way in which the fit disagrees with itself."""
        fit, text, verdict = self.fit, " ".join(str(self.fit.summary()).split()), self.fit.verdict
        level = fit.values().query("term != 'survival'").set_index("rule").estimate
        against = {"reference": fit.gain, "everyone": fit.gain_over(1).gain, "no one": fit.gain_over(0).gain}
        relative = relative_gain(self.analysis) if self.timed else None
        simple = {"everyone": 1, "no one": 0}.get(verdict.choice)
        advised = fit.evaluate(simple) if simple is not None else (fit.gain, fit.survival_gain)
        constant = not np.ptp(self.analysis.decisions) and fit.rule.status == "learned"
        found = {
            "the summary does not open with the verdict": not text.startswith(" ".join(str(verdict).split())),
            "a choice despite a doubt": verdict.choice and fit.diagnostics.doubts,
            "verdict.rule is not the advice": np.any(verdict.rule.predict(self.known) != self.policies[self.advised]),
            "a gain with no obstacle is not advised": not verdict.choice
            and not verdict.doubted
            and any(each.obstacle is None for each in verdict.candidates.values()),
            "lower survival is not in the first sentence": verdict.choice
            and self.timed
            and (advised[1].estimate < 0) != ("survival is lower" in verdict.headline[0]),
            "the text and personalising_helps differ": ("Personalising helps" in text) != fit.personalising_helps,
            "the advice's interval includes no gain": verdict.choice and advised[0].upper >= 0,
            "the advice is shown to cost survival": verdict.choice
            and self.timed
            and advised[1].upper < self.f["margin"]
            and "few deaths" not in text,
            "levels do not differ by the gains": any(
                abs(level["learned"] - level[name] - gain.estimate) > ROUNDING * max(1, level.abs().max())
                for name, gain in against.items()
            ),
            "the gain and its relative change differ on 0": relative
            and excludes_zero(relative) != excludes_zero(fit.gain),
            "one policy has two gains": constant and fit.evaluate(fit).gain != fit.gain,
            "a p-value and its interval differ on 0": (fit.effect.p_value < 0.05) != excludes_zero(fit.effect),
            "a number is missing from the text": " nan"
            in text + (str(self.of_three.summary()) if self.of_three else ""),
        }
        return [name for name, holds in found.items() if holds]

    def findings(self):
        checks, found = [self.design_checks], {}
        if not self.fit.diagnostics.doubts:
            checks += [self.main_intervals, self.levels, self.subgroups, self.curve, self.leaves, self.benefit]
            checks += [self.tests, self.verdict]
            if self.f["endpoint"] and "leaving" not in self.f and self.study.options["seed"] % 3 == 0:
                checks.append(self.other_events)
        if self.of_three and not self.of_three.diagnostics.doubts:
            checks.append(self.three_arms)
        for check in checks:
            for name, said in check():
                found.setdefault(name, []).extend(map(float if name.startswith("earns") else bool, said))
        return found


def audit_study(seed, **kinds):
    """One line of the journal. A study that is refused has an `InputError`'s message, and a crash any other's."""
    study = draw_study(seed, **kinds)
    record = {"seed": seed, "factors": study.factors, "findings": {}, "contradictions": []}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IdidWarning)
        try:
            try:
                fit, of_three = fit_study(study)
            except InputError as error:
                return record | {"refused": str(error)}
            checks = Checks(study, fit, of_three)
            said = {"findings": checks.findings(), "contradictions": checks.contradictions()}
            return record | said | {"doubted": bool(fit.diagnostics.doubts)}
        except Exception as error:
            return record | {"crashed": repr(error)}


def tidy(records):
    """A row for each study and finding, with how many things were said and how many of them held."""
    rows = [
        {"seed": record["seed"], "finding": name, "said": len(said), "held": sum(said)}
        | {factor: None if level is None else str(level) for factor, level in record["factors"].items()}
        for record in records
        for name, said in record["findings"].items()
        if said
    ]
    return pd.DataFrame(rows)
