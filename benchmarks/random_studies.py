"""Simulated studies drawn at random, each with exact truths.

The population is a finite table of covariates, from which people are drawn with replacement. Each person is in one
hidden group, as in the package's own designs: one feels the instrument directly, one the period, both the confounder,
and only the third responds to treatment. So the assumptions hold, and every effect has a closed form.
A world that multiplies has no such groups: everyone feels the cells, the confounder and the treatment.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from real import real_covariates
from scipy import special

from pyidid import DaysLost, Weighted

POPULATION = 6000
RESPONDERS = 0.7
TREND = 0.1
INSTRUMENTED = ("instrument", "iDID", "many cells")
TIMED = ("recurrent", "rare", "skewed")
#: A first stage of a few points needs a cohort of claims to be measured.
MANY_PEOPLE = 40_000
#: A level that is listed twice is drawn twice as often.
FACTORS = {
    "design": ["trial", "lopsided trial", "5% treated", "observational", *INSTRUMENTED],
    "outcome": ["recurrent", "recurrent", "recurrent", "rare", "skewed", "continuous", "binary"],
    "n": [300, 800, 2000, 2000, 5000],
    "covariates": ["normal", "skewed", "rare", "counts", "categories", "real"],
    "effect": ["none", "constant", "varying", "harmful"],
    "harm": [1.05, 1.3, 2, "to some"],
    "strength": ["none", "weak", "strong", "strong", "strong", "strong", "strong", "small"],
    "clusters": ["none", "none", "none", "30", "100 unequal"],
    "weights": [False, False, False, True],
    "censoring": ["none", "light", "heavy"],
    "reference": ["no one", "no one", "everyone", "practice", "a function"],
    "cap": [1, 1, 1, 1, 0.4],
    "safety": ["auto", "auto", "auto", "paper's", 0.95],
    "margin": [0, 0, 0, -0.03],
    "search": ["line", "line", "tree", "points"],
    "smooth": ["unset", "unset", False, True],
    "terms": ["two", "two", "two", "all"],
    "learners": ["auto", "auto", "parametric"],
    "method": ["unset", "aipw", "aipw2"],
}
#: A study of an endpoint has follow-up, and draws this factor too. Any other counts events.
ENDPOINTS = {
    "area": "area",
    "time lost": "time_lost",
    "rate": "rate",
    "cost": Weighted("cost"),
    "with death": Weighted(None, death=2),
    "days lost": DaysLost("length"),
}
#: A study of scales has an instrument and a period, and draws these factors too.
SCALES = {"world": ["adds", "multiplies"], "trends": ["unset", "additive", "ratio"]}
#: A study of leaving counts events or has any other endpoint, and draws this factor too.
LEAVING = {"leaving": ["dropout after events", "stopping after events", "stopping by a marker", "both after events"]}
STAY, COST_SPREAD = 0.03, 1.5


def draw_factors(rng, endpoints=False):
    """A factor that does not apply to the study is None."""
    drawn = {name: levels[rng.integers(len(levels))] for name, levels in FACTORS.items()} | {"endpoint": None}
    if endpoints:
        drawn["endpoint"] = list(ENDPOINTS)[rng.integers(len(ENDPOINTS))]
        drawn["outcome"] = drawn["outcome"] if drawn["outcome"] in TIMED else "recurrent"
    if drawn["outcome"] not in TIMED:
        drawn |= dict.fromkeys(("censoring", "safety", "margin", "method"))
        drawn["effect"] = "varying" if drawn["effect"] == "harmful" else drawn["effect"]
    if drawn["effect"] != "harmful":
        drawn["harm"] = None
    elif rng.random() < 0.5:
        drawn["safety"] = 0.95
    if drawn["design"] not in INSTRUMENTED:
        drawn["strength"] = None
    elif drawn["strength"] == "small":
        drawn |= {"n": MANY_PEOPLE, "terms": "two"}
    return drawn


def draw_scales(rng, drawn):
    """Large enough for a wrong scale to show, and with an outcome that cannot be negative."""
    levels = SCALES | {
        "design": ["iDID", "iDID", "many cells"],
        "n": [2000, 5000, 20_000],
        "outcome": TIMED[:1] + TIMED,
    }
    levels |= {"strength": ["strong"], "terms": ["two"], "safety": ["auto"], "margin": [0], "method": ["unset"]}
    return drawn | {name: each[rng.integers(len(each))] for name, each in levels.items()} | {"censoring": "light"}


def draw_leaving(rng, drawn):
    levels = LEAVING | {"endpoint": [None] * len(ENDPOINTS) + [*ENDPOINTS], "learners": ["auto"] * 3 + ["parametric"]}
    return drawn | {name: each[rng.integers(len(each))] for name, each in levels.items()}


def draw_arms(rng, drawn):
    """A design that can tell three treatments apart."""
    design = ["trial", "lopsided trial", "observational", "many cells"][rng.integers(4)]
    strength = ["strong", "strong", "strong", "weak"][rng.integers(4)] if design == "many cells" else None
    n = [2000, 5000, 10_000][rng.integers(3)] if strength else [600, 2000, 5000][rng.integers(3)]
    return drawn | {"arms": 3, "design": design, "strength": strength, "n": n}


def draw_population(kind, rng):
    if kind == "real":
        table = real_covariates("flchain")[["age", "kappa", "sex", "creatinine", "mgus"]]
        return table.set_axis([f"W{k}" for k in range(1, 6)], axis=1)
    z = 0.5 * rng.normal(size=(POPULATION, 1)) + 0.87 * rng.normal(size=(POPULATION, 4))
    columns = {
        "normal": lambda: z.T,
        "skewed": lambda: np.exp(z.T * [[1], [0.7], [1], [1.3]]),
        "rare": lambda: [z[:, 0], z[:, 1] > 1.6, z[:, 2] > 2.1, z[:, 3] > 2.5],
        "counts": lambda: rng.poisson(np.exp(z - [1, 0, 1.5, -1]) * (z > [0, -9, -9, -9])).T,
        "categories": lambda: [
            z[:, 0],
            np.array(list("abc"))[np.digitize(z[:, 1], [-0.3, 1])],
            np.array(list("pqrst"))[np.digitize(z[:, 2], [-1, 0, 1, 1.8])],
        ],
    }[kind]()
    return pd.DataFrame({f"W{k}": values for k, values in enumerate(columns, 1)})


@dataclass(frozen=True)
class Study:
    factors: dict
    population: pd.DataFrame
    #: For each member of the population: the effects `N` and `Y`, and the levels `N0` and `Y0` with no treatment.
    #: For a rate, `T` and `T0` are the same for the time alive.
    truth: pd.DataFrame
    #: Which member each subject is.
    members: np.ndarray
    data: pd.DataFrame
    formula: str
    options: dict
    #: Each member's effect on the count, whatever the endpoint.
    count_effect: np.ndarray

    @property
    def sound(self):
        """A trial or a strong instrument, with 2,000 people or more and events that are neither rare nor skewed."""
        f = self.factors
        return (
            ("trial" in f["design"] or f["strength"] == "strong")
            and f["n"] >= 2000
            and f["outcome"] not in ("rare", "skewed")
        )


class _World:
    def __init__(self, factors, rng):
        self.f, self.rng = factors, rng
        self.population = draw_population(factors["covariates"], rng)
        numeric = pd.get_dummies(self.population, drop_first=True).astype(float)
        self.scaled = ((numeric - numeric.mean()) / numeric.std()).to_numpy()
        #: Each member's chance of each of the instrument's groups, and of each period.
        self.groups, self.periods = [1], [1]
        self.timed, risk = factors["outcome"] in TIMED, np.tanh(self.index(1))
        size = {"recurrent": 1.5, "skewed": 0.6, "rare": 0.06, "continuous": 3, "binary": 0.25}[factors["outcome"]]
        #: Of the gamma frailty.
        self.shape = 0.05 if factors["outcome"] == "skewed" else 2
        self.rate = size * np.exp(0.4 * risk)
        self.hazard = (0.02 if factors["outcome"] == "rare" else 0.15) * np.exp(0.4 * np.tanh(self.index(1)))
        self.hazard = self.hazard * self.timed
        self.leading = leading = np.tanh(
            1.5 * (self.scaled[:, 0] - np.median(self.scaled[:, 0]) + 0.4 * self.scaled[:, 1] - 0.2)
        )
        harm = {None: 1, "to some": 0.5 + 3 * special.expit(3 * leading)}.get(factors["harm"], factors["harm"])
        self.treated_hazard = self.hazard * harm
        saved = {"none": 0, "constant": 0.4, "varying": -0.6 * leading, "harmful": 0.4}[factors["effect"]]
        # Divided by the time alive, so that a constant effect is constant in the count.
        self.treated_rate = self.rate - saved * size * 0.8 / self.time_alive(self.hazard)

    @property
    def third_rate(self):
        """A third treatment does the opposite of the second, by half as much, and leaves survival alone."""
        return self.rate - (self.treated_rate - self.rate) / 2

    def index(self, spread):
        slopes = self.rng.normal(size=self.scaled.shape[1])
        return spread * self.scaled @ slopes / np.linalg.norm(slopes)

    @staticmethod
    def time_alive(hazard):
        return special.exprel(-hazard)

    def assign(self, rows, cluster, hidden):
        """The instrument, the period and the treatment."""
        f, rng, n = self.f, self.rng, len(rows)

        def coin(log_odds):
            return (rng.random(n) < special.expit(log_odds)).astype(int)

        if "trial" in f["design"]:
            return {"A": coin(0 if f["design"] == "trial" else -2)}
        if f["design"] == "5% treated":
            return {"A": coin(self.index(0.3)[rows].clip(-1, 1) - 3)}
        if f["design"] == "observational":
            return {"A": coin(0.5 * self.scaled[rows, 0].clip(-3, 3) + self.index(0.3)[rows] - 0.4)}
        strength = {"none": 0, "weak": 0.2, "strong": 1.4, "small": 0.25}[f["strength"]]
        own = self.index(0.3)[rows] + hidden - (4 if f["strength"] == "small" else 0)
        if f["design"] == "many cells":
            group, period = rng.integers(3, size=n) if cluster is None else cluster % 3, rng.integers(4, size=n)
            self.groups = [self._cluster_mean(np.arange(100) % 3 == k, 1 / 3) for k in range(3)]
            self.periods = [1 / 4] * 4
            return {"Z": group, "L": period, "A": coin(own + 1.1 * strength * (group - 1) * (period - 1.5))}
        of_group, of_period, chosen = self.index(0.3) - 0.3, self.index(0.2), (np.arange(100) % 5 < 2).astype(int)
        group = coin(of_group[rows]) if cluster is None else chosen[cluster]
        if f["design"] == "instrument":
            return {"Z": group, "A": coin(own + strength * (2 * group - 1))}
        period = coin(of_period[rows])
        second, later = self._cluster_mean(chosen, special.expit(of_group)), special.expit(of_period)
        self.groups, self.periods = [1 - second, second], [1 - later, later]
        return {"Z": group, "L": period, "A": coin(own + strength * (2 * group - 1) * (2 * period - 1))}

    @property
    def cluster_shares(self):
        sizes = np.ones(30) if self.f["clusters"] == "30" else np.arange(1, 101) ** -0.5
        return sizes / sizes.sum()

    def _cluster_mean(self, by_cluster, without_clusters):
        shares = self.cluster_shares
        return without_clusters if self.f["clusters"] == "none" else shares @ by_cluster[: len(shares)]

    @property
    def mean_direct(self):
        """The mean of what the instrument and the period multiply the untreated rate by."""
        levels = sum(k * chance for chances in (self.groups, self.periods) for k, chance in enumerate(chances))
        return 1 + TREND * (1 - RESPONDERS) / 2 * levels

    def _direct(self, kind, hidden, group, period):
        """What multiplies the event rate of those who do not respond."""
        if self.f["design"] not in INSTRUMENTED:
            return np.ones(len(kind))
        trends = TREND * ((kind == 0) * group + (kind == 1) * period) if self.f["design"] != "instrument" else 0
        return 1 + 0.6 * (kind < 2) * hidden + trends

    def draw(self):
        f, rng, n = self.f, self.rng, self.f["n"]
        chance = np.exp(0.7 * np.tanh(self.scaled[:, 0]) * f["weights"])
        rows, cluster = rng.choice(len(chance), n, p=chance / chance.sum()), None
        if f["clusters"] != "none":
            cluster = rng.choice(len(self.cluster_shares), n, p=self.cluster_shares)
        hidden = rng.choice([-1, 1], n)
        data = self.population.iloc[rows].reset_index(drop=True).assign(id=range(n), w=1 / chance[rows])
        data = data.assign(**self.assign(rows, cluster, hidden))
        period = np.asarray(data.get("L", 0))
        if f.get("arms"):
            drift = 1.2 * (data.Z == 1) * (period - 1.5) + 0.5 * hidden if f["strength"] else 0
            own = 0.4 * self.scaled[rows, 1].clip(-2, 2) * ("trial" not in f["design"])
            data["A"] = data.A.mask(rng.random(n) < special.expit(drift + own - 0.8), 2)
        rate, hazard = self.rates(rows, data.A.to_numpy(), hidden, np.asarray(data.get("Z", 0)), period)
        if cluster is not None:
            data["cluster"], rate = cluster, rate * rng.uniform(0.7, 1.3, (100, 4))[cluster, period]
        return rows, data, rate, hazard

    def rates(self, rows, treated, hidden, group, period):
        """Of events and of death."""
        kind = self.rng.choice(3, len(rows), p=[(1 - RESPONDERS) / 2] * 2 + [RESPONDERS])
        responds, direct = (kind == 2) & (treated == 1), self._direct(kind, hidden, group, period)
        rate = np.where(responds, self.treated_rate[rows], self.rate[rows]) * direct
        rate = np.where((kind == 2) & (treated == 2), self.third_rate[rows], rate)
        return rate, np.where(responds, self.treated_hazard[rows], self.hazard[rows])

    def _mean(self, endpoint, rate, hazard):
        """The endpoint's mean by t = 1, under a constant rate of events and hazard of death."""
        alive = self.time_alive(hazard)
        if endpoint == "days lost":
            # With gamma frailty, this is the chance that a stay began in the last STAY before each moment.
            moments = (np.arange(400)[:, None] + 0.5) / 400
            staying = 1 - (1 + rate * np.minimum(moments, STAY) / self.shape) ** -self.shape
            return 1 - alive + np.mean(staying * np.exp(-hazard * moments), axis=0)
        if endpoint in ("area", "time lost"):
            return (1 - alive) * (rate / hazard if endpoint == "area" else 1)
        return rate * alive * (1000 if endpoint == "cost" else 1) - 2 * np.expm1(-hazard) * (endpoint == "with death")

    def truth(self, endpoint):
        arms = ((self.rate, self.hazard), (self.treated_rate, self.treated_hazard))
        untreated, treated = (self._mean(endpoint, *arm) for arm in arms)
        truth = {
            "N": RESPONDERS * (treated - untreated),
            "Y": RESPONDERS * (np.exp(-self.treated_hazard) - np.exp(-self.hazard)),
            "N0": self._mean(endpoint, self.rate * self.mean_direct, self.hazard),
            "Y0": np.exp(-self.hazard),
        }
        if self.f.get("arms"):
            truth["third"] = RESPONDERS * (self._mean(endpoint, self.third_rate, self.hazard) - untreated)
        if endpoint == "rate":
            alive = self.time_alive(self.hazard)
            truth |= {"T": RESPONDERS * (self.time_alive(self.treated_hazard) - alive), "T0": alive}
        return pd.DataFrame(truth)

    def follow(self, data, rows, rate, hazard):
        """Follow-up to t = 1, and the table of events."""
        rng, n = self.rng, len(data)
        dropout = {"none": 1e-12, "light": 0.1, "heavy": 0.5}[self.f["censoring"]]
        lost = rng.exponential(1 / (dropout * np.exp(0.3 * data.A + self.index(0.15)[rows])))
        death = rng.exponential(1 / hazard)
        data["X"] = np.minimum(np.minimum(death, lost), 1)
        data["delta"] = (death <= data.X).astype(int)
        who = np.repeat(range(n), rng.poisson(rate * rng.gamma(self.shape, 1 / self.shape, n) * data.X))
        times = data.X.to_numpy()[who] * (1 - rng.random(len(who)))
        cost = 1000 * rng.lognormal(-(COST_SPREAD**2) / 2, COST_SPREAD, len(who))
        return pd.DataFrame({"id": who, "time": times, "cost": cost, "length": STAY})

    def leave(self, data, events):
        """The options of a study in which people also leave after an event, or when a marker of their events is high.

        Nothing changes after a stop, so the truths stay as they were: the fit must undo the selection.
        """
        rng, n, kind = self.rng, len(data), self.f["leaving"]
        who, when, options = events.id.to_numpy(), events.time.to_numpy(), {}

        def after_events():
            follows, end = rng.random(len(who)) < np.where(data.A, 0.2, 0.05)[who], np.full(n, np.inf)
            np.minimum.at(end, who[follows], when[follows] + rng.exponential(0.05, follows.sum()))
            return end

        if kind in ("dropout after events", "both after events"):
            gone = after_events()
            data["delta"], data["X"] = data.delta * (gone >= data.X), np.minimum(data.X, gone)
        if kind == "stopping by a marker":
            # It is measured at a third of the year, and tells of the events to come.
            marker = np.log1p(np.bincount(who, minlength=n)) + rng.normal(size=n)
            stop = 1 / 3 + rng.exponential(1 / (np.where(data.A, 0.4, 0.15) * np.exp(0.5 * marker.clip(-2, 3))))
            options["updates"] = pd.DataFrame({"id": data.id, "time": 1 / 3, "marker": marker})[data.X > 1 / 3]
        elif kind != "dropout after events":
            stop = after_events()
        if kind != "dropout after events":
            data["stopped"], options["stopped"] = np.where(stop < data.X, stop, np.nan), "stopped"
        return options | {"events": events[when <= data.X.to_numpy()[who]]}


class _MultiplyingWorld(_World):
    """Hazards multiply too, so the mean count, which stops at death, does so only roughly."""

    def __init__(self, factors, rng):
        super().__init__(factors, rng)
        log_ratio = np.where(factors["effect"] == "varying", 0.5 * self.leading, -0.35) * (factors["effect"] != "none")
        self.ratios = np.exp(log_ratio), self.treated_hazard / self.hazard
        # From the first group to the last, and from the first period to the last.
        self.gap, self.fall = np.exp(rng.uniform(0.1, 0.5, 2) * rng.choice([-1, 1], 2))

    def rates(self, rows, treated, hidden, group, period):
        cell = self.gap ** (group / (len(self.groups) - 1)) * self.fall ** (period / (len(self.periods) - 1))
        shared = cell * (1 + 0.5 * hidden)
        rate, hazard = self.rate[rows] * shared, self.hazard[rows] * np.sqrt(shared)
        return rate * self.ratios[0][rows] ** treated, hazard * self.ratios[1][rows] ** treated

    def truth(self, endpoint):
        rows, means = np.arange(len(self.rate)), np.zeros((2, 2, len(self.rate)))
        for (z, of_z), (k, of_k), hidden, arm in product(
            enumerate(self.groups), enumerate(self.periods), (-1, 1), (0, 1)
        ):
            rate, hazard = self.rates(rows, arm, hidden, z, k)
            means[arm] += of_z * of_k / 2 * np.array([self._mean(endpoint, rate, hazard), np.exp(-hazard)])
        return pd.DataFrame(np.r_[means[1] - means[0], means[0]].T, columns=["N", "Y", "N0", "Y0"])


def draw_study(seed, endpoints=False, scales=False, leaving=False, arms=False, **fixed):
    rng = np.random.default_rng([seed, 21])
    f = draw_factors(rng, endpoints or leaving)
    for asked, redraw in ((scales, draw_scales), (leaving, draw_leaving), (arms, draw_arms)):
        f = redraw(rng, f) if asked else f
    f |= fixed
    world = (_MultiplyingWorld if f.get("world") == "multiplies" else _World)(f, rng)
    rows, data, rate, hazard = world.draw()
    options = {"learners": f["learners"], "weights": "w" if f["weights"] else None, "seed": seed, "n_jobs": 1}
    options |= {"cluster": "cluster" if "cluster" in data else None}
    options |= {"trends": f["trends"]} if f.get("trends", "unset") != "unset" else {}
    options |= {"arms": [0, 1, 2]} if arms else {}
    if world.timed:
        options |= {
            "events": world.follow(data, rows, rate, hazard),
            "t": 1,
            "method": None if f["method"] == "unset" else f["method"],
        }
        options["endpoint"] = ENDPOINTS.get(f["endpoint"], "count")
        options |= world.leave(data, options["events"]) if leaving else {}
    else:
        binary = f["outcome"] == "binary"
        data["N"] = (rng.random(len(data)) < rate) * 1 if binary else rate + rng.gamma(4, 1, len(data)) - 4
        options["time"] = None
    formula = " | ".join([f"N ~ {' + '.join(world.population)}", *(name for name in "ZL" if name in data)])
    return Study(f, world.population, world.truth(f["endpoint"]), rows, data, formula, options, world.truth(None).N)
