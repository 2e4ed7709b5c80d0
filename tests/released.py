"""Calls whose numbers users may have published. tests/fixtures/released.json has what commit ff94c18 gave for them."""

from pyidid import Behavioural, Control, idid, simulate


def fit(design, n=900, prepare=lambda data: data, formula=None, **options):
    simulation = simulate(design, n, seed=11)
    timed = {} if "time" in options else {"events": simulation.events, "t": simulation.t}
    options = {"learners": "parametric", "n_jobs": 1} | timed | options
    return idid(formula or simulation.formula, prepare(simulation.data), **options)


CALLS = {
    **{
        f"{learners} {method}": lambda learners=learners, method=method: fit(
            "dropout", learners=learners, method=method
        )
        for learners in ("parametric", "reference")
        for method in ("aipw", "aipw2", "ipw1", "ipw2", "no_iv")
    },
    "landmarks and a horizon": lambda: fit("paper", t=[1, 4], control=Control(horizon=6)).at(1),
    "plain": lambda: fit("confounded", formula="N_2 ~ W1 + W2 | Z | L", time=None),
    "no covariates": lambda: fit("confounded", formula="N ~ 1 | Z | L", reference=0),
    "three terms": lambda: fit("revised", formula="N ~ W1 * W2 | Z | L", seed=3),
    "tree": lambda: fit("corner", search="tree"),
    "safety": lambda: fit("lethal", 3000, safety=0.95),
    "cap and margin": lambda: fit("lethal").relearn(max_share=0.3, margin=-0.01),
    "chances": lambda: fit("revised", reference=Behavioural(threshold=None, subset="L == 1")),
    "equal clusters": lambda: fit("confounded", prepare=lambda data: data.assign(g=data.id % 45), cluster="g"),
    "floors": lambda: fit("nonlinear", control=Control(first_stage_floor=1, probability_clip=0.45, survival_floor=0.8)),
    "forest": lambda: fit("confounded", 4000, learners="forest", method="aipw", smooth=False, safety=None),
}


def numbers(fitted):
    found = {
        f"{row.term} {part}": getattr(row, part)
        for row in fitted.tidy().itertuples()
        for part in (["estimate"] if row.term.startswith("coef") else ["estimate", "se", "upper"])
    }
    found |= {"F": fitted.diagnostics.f_statistic, "first stage": fitted.diagnostics.first_stage.estimate}
    return found | {"robust": fitted.robust_interval().pieces[0][0], "first score": fitted.scores.N.iloc[0]}
