"""A clean study, respelt as users do, goes through every entry point, and gives the clean result or the cause."""

import inspect
import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import quick
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from pyidid.r_bridge import wire
from stores import in_files

import pyidid
from pyidid import Behavioural, IdidWarning, InputError, claims, from_r, simulate
from pyidid.cli import main

FORMULA = "N ~ W1 + site + C(stage) | Z | L"
COLUMNS = {"treatment": "drug", "treated": "metformin"}
OPTIONS = {
    "t": 2,
    "death": "status != 0",
    "cluster": "provider",
    "folds": "fold",
    "learners": "parametric",
    "n_jobs": 1,
}
CODES, WORDS = ["id", "provider", "stage", "status", "fold", "product"], ["site", "drug", "Z", "L"]
DATES = ["index_date", "date", "start", "end", "admitted", "discharged"]


@cache
def clean_tables():
    """Simulated. Every instant is at 21:00 in Chicago, which is the next day in UTC."""
    cohort = simulate("confounded", 400, seed=3)
    data, k = cohort.data, cohort.data.id
    index = pd.Timestamp("2016-02-10 21:00") + pd.to_timedelta(365 * (k // 20 % 5) + k % 200, unit="D")

    def after(days, rows=slice(None)):
        return pd.Series(index.to_numpy()[rows] + pd.to_timedelta(np.asarray(days), unit="D")).dt.tz_localize(
            "America/Chicago"
        )

    people = data[["id", "W1", "X"]].assign(
        site=np.array(["north east", "south", "west"])[k % 3],
        stage=np.array([9, 10, 11])[k // 3 % 3],
        drug=data.A.map({1: "metformin", 0: "glipizide"}),
        Z=data.Z.map({0: "low", 1: "high"}),
        L=data.L.map({0: "pre", 1: "post"}),
        status=data.delta,
        provider=1 + k % 20,
        fold=1 + k % 2,
        index_date=after(0 * k),
        end=after(500 + k),
    )
    events, row = cohort.events.reset_index(drop=True), cohort.events.id.to_numpy() - 1
    days = np.ceil(events.time * 100)
    fills = pd.concat(
        [pd.DataFrame({"id": k, "date": after(0 * k + wait), "product": 4101 + data.A}) for wait in (0, 400)]
    )
    spans = people.assign(start=0.0, stop=people.X / 2, status=0), people.assign(start=people.X / 2, stop=people.X)
    return {
        "people": people,
        "events": events,
        "dated": pd.DataFrame({"id": events.id, "date": after(days, row)}),
        "stays": pd.DataFrame({"id": events.id, "admitted": after(days, row), "discharged": after(days + 9, row)}),
        "fills": fills.reset_index(drop=True),
        "enrolment": pd.DataFrame({"id": k, "start": after(-k - 200), "end": people.end}),
        "kinds": events.assign(site=np.array(["north east", "south"])[events.index % 2]),
        "intervals": pd.concat(spans, ignore_index=True)[["id", "site", "status", "start", "stop"]].rename(
            columns={"start": "open"}
        ),
    }


def text(change):
    return lambda value: change(str(value))


#: How a value may be written, and in which columns. The first group must change no result.
SAME = {
    "text": (str, CODES),
    "float": (float, CODES),
    "text of a float": (lambda value: str(float(value)), CODES),
    "outer spaces": (text(" {} ".format), CODES + WORDS),
    "no-break spaces": (text(lambda value: value.replace(" ", "\xa0") + "\xa0"), CODES + WORDS),
    "full width": (text(lambda value: value.translate({k: k + 0xFEE0 for k in range(0x21, 0x7F)})), CODES + WORDS),
    "UTC": (lambda value: value.tz_convert("UTC"), ["date", "discharged", "end"]),
    "ISO text": (lambda value: value.isoformat(), DATES),
    "yyyymmdd": (lambda value: int(f"{value:%Y%m%d}"), DATES),
}
DOUBTFUL = {"case": (str.upper, WORDS), "zeros": (text(lambda value: value.zfill(5)), CODES)}
STORES = {
    "pandas": lambda table: table,
    "categories": lambda table: table.astype({name: "category" for name in table if name in CODES + WORDS}),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
}


@dataclass(frozen=True)
class Study:
    """The spelling is used in every row, in some rows, or in one table. The seed picks those, and the rows' order."""

    spelling: str | None = None
    where: str = "rows"
    store: str = "pandas"
    seed: int = 0

    def _respelt(self, table, place):
        if self.spelling is None or (self.where == "table" and (place + self.seed) % 2):
            return table
        change, names = (SAME | DOUBTFUL)[self.spelling]
        chosen = np.random.default_rng([self.seed, place]).random(len(table)) < (0.3 if self.where == "rows" else 1)
        return table.assign(
            **{
                name: pd.Series(
                    [change(v) if c else v for v, c in zip(table[name], chosen)], table.index, dtype=object
                ).infer_objects()
                for name in names
                if name in table
            }
        )

    def _stored(self, table):
        mixed = any(
            len(set(map(type, values))) > 1 or (values.dtype == object and isinstance(values.iloc[0], pd.Timestamp))
            for _, values in table.items()
        )
        return table if mixed and self.store in ("arrow", "polars") else STORES[self.store](table)

    def frame(self, name):
        table = self._respelt(clean_tables()[name], list(clean_tables()).index(name))
        return table.sample(frac=1, random_state=self.seed) if self.spelling else table

    def __getitem__(self, name):
        return self._stored(self.frame(name))

    def yearly(self, name):
        table = clean_tables()[name]
        return [self._stored(self._respelt(table[k::2], k)) for k in (0, 1)]

    def by_row(self, values):
        """Values for the rows of `people`, in the clean order."""
        return np.asarray(values)[np.argsort(self.frame("people").index)]


def fitted(study, **options):
    return quick(study["people"], FORMULA, events=study["events"], **OPTIONS, **COLUMNS, **options)


@cache
def clean_fit():
    return fitted(Study(), reference=0).relearn(margin=-np.inf)


def days(table, name):
    """By person, whatever the ids' spelling and order."""
    dates = pd.Series(table[name]).to_numpy().astype("datetime64[D]").astype(float)
    return sorted(zip(table["id"].astype(str).astype(float), dates))


def on_files(study, *words):
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()) as heard,
    ):
        for name in ("people", "events"):
            study.frame(name).to_csv(Path(folder, f"{name}.csv"), index=False)
        clean_fit().save(Path(folder, "rule.json"))
        failed = main([str(Path(folder, word)) if word.endswith((".csv", ".json")) else word for word in words])
        if failed:
            raise InputError(heard.getvalue())
        warnings.warn(heard.getvalue(), IdidWarning, stacklevel=1)
        return pd.read_csv(Path(folder, "out.csv"))


def command_fit(study):
    flags = [
        word for name, value in (OPTIONS | COLUMNS).items() for word in (f"--{name.replace('_', '-')}", str(value))
    ]
    table = on_files(study, "fit", "people.csv", FORMULA, "--events", "events.csv", "--table", "out.csv", *flags)
    return table.set_index("term").estimate[["effect", "survival_effect"]]


def as_r_sends(value):
    if isinstance(value, pd.DataFrame):
        # A vector in R has one type.
        return wire.write_table(value.astype({name: str for name in value if value[name].dtype == object})) | {
            "attrs": None
        }
    return value


def from_r_fit(study):
    options = {
        "formula": FORMULA,
        "data": study.frame("people").drop(columns=["index_date", "end"]),
        "events": study.frame("events"),
    }
    options |= OPTIONS | COLUMNS
    sent = {"kind": "items", "names": list(options), "items": [*map(as_r_sends, options.values())]}
    reply = from_r.call(None, "idid", {"kind": "items", "names": None, "items": []}, sent)
    warnings.warn(" ".join(reply["warnings"]), IdidWarning, stacklevel=1)
    if "error" in reply:
        assert reply["class"] == "pyidid_input_error", reply["error"]
        raise InputError(reply["error"])
    return reply["value"]["handle"].effect.estimate


def idid(study):
    fit = fitted(study, reference=Behavioural(subset="L == 'post'", terms="~ W1 + I(stage > 9)"))
    return [fit.effect.estimate, fit.effect.se, fit.diagnostics.first_stage.estimate, *fit.reference.coef]


def on_treatment(study):
    """A covariate that changes is a category, whose baseline value is in another table."""
    people, later = study.frame("people"), study.frame("kinds").sort_index().drop_duplicates(["id", "time"])
    people = people.assign(stopped=(people.X / 2).where(people.W1 > 1))
    fit = quick(
        study._stored(people),
        FORMULA,
        events=study["events"],
        stopped="stopped",
        updates=study._stored(later),
        **OPTIONS,
        **COLUMNS,
    )
    return fit.effect.estimate


def several_arms(study):
    options = OPTIONS | {"treatment": "site", "arms": ["south", "north east", "west"], "reference": "west"}
    fit = quick(study["people"], "N ~ W1", events=study["events"], **options)
    return [*fit.effects.estimate, fit.between("north east", "west").effect.estimate]


def other_events(study, method):
    return getattr(clean_fit(), method)(study["kinds"], "site")


def follow_up(study):
    patients = study._stored(study.frame("people").drop(columns="X"))
    data, events = claims.follow_up(patients, study.yearly("dated"), unit="days", death=None, end="end")
    return [*np.sort(data.X), *np.sort(events.time)]


def provider_instrument(study):
    people = study._stored(study.frame("people").drop(columns="Z"))
    made = claims.provider_instrument(people, study["events"], min_records=2, **COLUMNS)
    return [*np.sort(made.providers.change), *made.exclusions.patients_left, made.data.Z.sum(), len(made.events)]


def history(study):
    codes = study.frame("people")[["id", "site"]].assign(date="2015-12-31")
    flags = claims.history(study["people"], study._stored(codes), 800, {"north": "north e"}, code="site")
    return study.by_row(flags.north)


def on_disk(folder, **tables):
    """A column of a file has one type, and its timestamps have one zone."""
    mixed = {name: [each for each in table if table[each].dtype == object] for name, table in tables.items()}
    return in_files(
        {name: table.astype(dict.fromkeys(mixed[name], str)) for name, table in tables.items()}, Path(folder)
    )


def connect(study):
    with (
        tempfile.TemporaryDirectory() as folder,
        on_disk(folder, fills=study.frame("fills"), enrolment=study.frame("enrolment")) as db,
    ):
        users = claims.new_users(db["fills"], db["enrolment"], drug="product", drugs=[4101, 4102])
    return [*np.ravel(days(users.data, "index_date")), *users.exclusions.patients_left]


def from_omop(study):
    def named(table, **names):
        return study.frame(table).rename(columns={"id": "person_id", **names})

    tables = {
        "person": named("people")[["person_id"]].assign(year_of_birth=1950, gender_concept_id=8532),
        "observation_period": named(
            "enrolment", start="observation_period_start_date", end="observation_period_end_date"
        ),
        "drug_exposure": named("fills", date="drug_exposure_start_date", product="drug_concept_id").assign(
            provider_id=1
        ),
        "condition_occurrence": named("dated", date="condition_start_date").assign(condition_concept_id=7),
        "concept_ancestor": pd.DataFrame({"ancestor_concept_id": [1], "descendant_concept_id": [4101]}),
        "death": pd.DataFrame({"person_id": [0], "death_date": ["2020-01-01"]}),
    }
    with tempfile.TemporaryDirectory() as folder, on_disk(folder, **tables) as db:
        cohort = claims.from_omop(db, {"a": 1, "b": 4102}, 7)
    return [*np.sort(cohort.data.X), *np.sort(cohort.events.time), *cohort.exclusions.patients_left]


def new_users(study):
    deaths = study._stored(study.frame("people")[["id", "end"]])
    options = {"drug": "product", "drugs": [4101, 4102], "deaths": deaths, "death": "end"}
    data = claims.new_users(study.yearly("fills"), study["enrolment"], **options).data
    return [*np.ravel(days(data, "index_date")), *np.ravel(days(data, "death_date"))]


def time_on_drug(study):
    cohort = study._stored(study.frame("people")[["id", "index_date", "drug", "end"]])
    fills = study._stored(study.frame("fills").assign(days_supply=lambda rows: 340 + rows.index % 50))
    drugs = {"glipizide": 4101, "metformin": 4102}
    data = claims.time_on_drug(cohort, fills, drugs=drugs, drug="product", max_supply=400)
    return study.by_row(data.stopped)


def learn_policy(study):
    table = study.frame("people")
    score = np.where(clean_tables()["people"].site[table.index] == "south", -1.0, 1.0)
    rule = pyidid.learn_policy(study._stored(table[["site"]]), score, n_jobs=1)
    return [len(rule.coef), *rule.predict(clean_tables()["people"])]


def baseline_table(study):
    table = claims.baseline_table(study["people"], ["site", "L", "W1"], by="Z")
    return [*map(float, re.findall(r"\d+\.?\d*", " ".join(table.to_numpy().ravel())))]


ENTRY_POINTS = {
    "idid": idid,
    "idid, on treatment": on_treatment,
    "idid, several arms": several_arms,
    "placebo": lambda s: (
        pyidid.placebo(FORMULA, s["people"], events=s["events"], treatment="drug", **OPTIONS).trend.estimate
    ),
    "mean_count": lambda s: (
        pyidid.mean_count(s["people"], s["events"], by="L", times=[1], death="status", cluster="provider").se
    ),
    "learn_policy": learn_policy,
    "from_intervals": lambda s: np.sort(pyidid.from_intervals(s["intervals"], start="open")[1].time),
    "Rule.predict": lambda s: s.by_row(clean_fit().rule.predict(s["people"])),
    "Fit.predict": lambda s: s.by_row(clean_fit().predict(s["people"])),
    "Fit.predict_effect": lambda s: s.by_row(clean_fit().predict_effect(s["people"])),
    "Fit.subgroups": lambda s: fitted(s, policy="~ 1").subgroups("site")[["n", "estimate"]],
    "Fit.outcomes": lambda s: other_events(s, "outcomes")[["estimate", "people"]],
    "Fit.negative_controls": lambda s: other_events(s, "negative_controls").table.estimate,
    "claims.new_users": new_users,
    "claims.episodes": lambda s: days(claims.episodes(s.yearly("stays")), "date"),
    "claims.follow_up": follow_up,
    "claims.history": history,
    "claims.time_on_drug": time_on_drug,
    "claims.connect": connect,
    "claims.from_omop": from_omop,
    "claims.provider_instrument": provider_instrument,
    "claims.period_split": lambda s: (
        claims.period_split(s["people"], covariates="~ site", cluster="provider", **COLUMNS).table
    ),
    "claims.baseline_table": baseline_table,
    "claims.compare_rules": lambda s: claims.compare_rules(
        FORMULA, s["people"], events=s["events"], policy="~ W1", **OPTIONS, **COLUMNS
    ).iloc[:2],
    "pyidid fit": command_fit,
    "pyidid predict": lambda s: s.by_row(
        on_files(s, "predict", "rule.json", "people.csv", "--output", "out.csv").decision
    ),
    "R": from_r_fit,
}
#: These print a table as it is given, and match nothing in it.
PRINTERS = {"format_table", "write_table"}


def test_the_list_holds_every_public_function_that_takes_a_table_or_groups_by_a_column():
    public = {name: getattr(pyidid, name) for name in pyidid.__all__}
    public |= {f"claims.{name}": getattr(claims, name) for name in claims.__all__}
    for owner in (pyidid.Fit, pyidid.Rule):
        public |= {f"{owner.__name__}.{name}": member for name, member in vars(owner).items() if name[0] != "_"}

    def reads_labels(function):
        taken = inspect.signature(function).parameters
        return {"by", "source", "db"} & set(taken) or any(
            "DataFrame" in re.sub(r"Callable\[.*", "", str(each.annotation)) for each in taken.values()
        )

    found = {name for name, member in public.items() if inspect.isfunction(member) and reads_labels(member)}
    assert found - PRINTERS == set(ENTRY_POINTS) - {
        "pyidid fit",
        "pyidid predict",
        "R",
        "idid, on treatment",
        "idid, several arms",
    }


@cache
def clean_result(name):
    return np.asarray(ENTRY_POINTS[name](Study()), dtype=float)


STUDIES = st.builds(
    Study,
    st.sampled_from([*SAME, *DOUBTFUL]),
    st.sampled_from(["rows", "table", "everywhere"]),
    st.sampled_from(list(STORES)),
    st.integers(0, 99),
)


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRY_POINTS)
@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])
@given(STUDIES)
@example(Study("text", "rows"))
@example(Study("no-break spaces", "rows", "polars"))
@example(Study("full width", "rows"))
@example(Study("UTC", "table", "arrow"))
@example(Study("case", "rows", "categories"))
@example(Study("zeros", "table"))
def test_the_clean_result_or_the_cause(name, study):
    clean = clean_result(name)
    with warnings.catch_warnings(record=True, action="always") as heard:
        try:
            got, refusal = np.asarray(ENTRY_POINTS[name](study), dtype=float), ""
        except InputError as error:
            got, refusal = np.empty(0), str(error)
    if got.shape != clean.shape or not np.allclose(got, clean, atol=1e-6, equal_nan=True):
        assert study.spelling in DOUBTFUL, refusal or (got, clean)
        assert re.search("in case|leading zeros", " ".join([refusal, *(str(each.message) for each in heard)])), refusal
