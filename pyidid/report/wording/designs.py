"""What each design is called, and what it assumes."""

from typing import NamedTuple

from pyidid.designs.design import Design


class DesignWords(NamedTuple):
    name: str
    #: In a clause, for the summary.
    main_assumption: str
    #: In whole sentences, for the report.
    assumptions: tuple[str, ...]
    #: What a sensitivity analysis supposes.
    breach: str = "confounding shifts the difference between the treatments"
    #: What the instrument moves.
    first_stage: str = "the chance of treatment"
    source: str = ""


_OF_ANY_INSTRUMENT = (
    "{instrument} changes the use of {moved} for every kind of patient. The first stage checks this.",
    "Nothing unmeasured changes both how a person's treatment follows the instrument and how well it works.",
)
_UNCONFOUNDED = DesignWords(
    "no instrument",
    "{treatment} was randomised, or that nothing unmeasured confounds it",
    (
        "{given}treatment was randomised, or nothing unmeasured affects both it and {outcomes}.",
        "Everyone could have received {any} treatment.",
    ),
)
_WORDS = {
    "trial": DesignWords(
        "a trial with a known chance of treatment",
        "{treatment} was randomised with that chance",
        ("Treatment was randomised, with a known chance.",),
    ),
    "none": _UNCONFOUNDED,
    "ignored": _UNCONFOUNDED._replace(name="no instrument (the no_iv method ignores it)"),
    "instrument": DesignWords(
        "a plain instrument, {groups}, with no period",
        "{instrument} is as good as random, and acts on {outcome} only through treatment",
        (
            "{given}{instrument} is as good as random, and affects {outcomes} only through the treatment.",
            *_OF_ANY_INSTRUMENT,
        ),
        "the instrument directly shifts the outcome",
    ),
    "idid": DesignWords(
        "instrumented difference-in-differences, by {groups} and {periods}",
        "{instrument} changes the trend in {outcome} only through treatment, with trends measured as differences",
        (
            "{given}the instrument's groups ({instrument}) would have had the same trend in {outcomes}, had their use "
            "of the treatment changed alike. They may differ in level, and time may affect everyone.",
            "{each} treatment's effect is the same in every period and in every group of the instrument.",
            *_OF_ANY_INSTRUMENT,
        ),
        "the instrument directly shifts the outcome's trend",
        "the trend in treatment",
        ", following Kundu et al",
    ),
}
_SAME_RATIO = (
    "Treatment multiplies the mean by the same factor in every cell, and in those who took it as in the others."
    "{of_survival}"
)
_OF_SURVIVAL = (
    " The same is assumed of the risk of death. Where the deaths do not settle one ratio, which the checks then say, "
    "survival's trends are taken to add."
)
_OF_RATIOS = _OF_ANY_INSTRUMENT[0], _SAME_RATIO
_WORDS["instrument ratio"] = _WORDS["instrument"]._replace(
    name="a plain instrument, {groups}, with no period and on the ratio scale",
    assumptions=(_WORDS["instrument"].assumptions[0], *_OF_RATIOS),
    breach="the instrument directly shifts the log of the outcome's mean",
    first_stage="the chance of treatment, weighted by the outcome",
)
_WORDS["idid ratio"] = DesignWords(
    "instrumented difference-in-differences on the ratio scale, by {groups} and {periods}",
    "{instrument} changes the relative trend in {outcome} only through treatment",
    (
        "{given}the mean of {outcome} would have changed by the same factor in the instrument's groups "
        "({instrument}), had nobody been treated. They may differ in level, and time may affect everyone.",
        *_OF_RATIOS,
    ),
    "the instrument directly shifts the log of the outcome's relative trend",
    "the trend in treatment, weighted by the outcome",
    ", adapting Kundu et al and Vo et al",
)


def design_words(design: Design) -> DesignWords:
    """In the user's own names."""
    cohort, cells, named = design.cohort, design.cohort.cells, design.cohort.naming.column
    parts, many = cohort.words.assumed_of or (cohort.words.name,), cells.contrasts.shape[1] > 1
    outcome = cohort.outcome_name if cohort.counts_events else " and ".join(parts)
    several = cells.arms > 2
    names = {
        "treatment": named(cohort.treatment.name),
        "instrument": named(cells.group.name),
        "groups": named(cells.group.name) + (f" in {len(cells.group.labels)} groups" if many else ""),
        "periods": named(cells.period.name) + (f" in {len(cells.period.labels)} periods" if many else ""),
        "outcome": outcome,
        "outcomes": f"{', '.join(parts)} and survival" if cohort.has_survival else outcome,
        "moved": "each treatment, and not just in step with the others," if several else "the treatment",
        "any": "any" if several else "either",
        "each": "Each" if several else "The",
        "of_survival": _OF_SURVIVAL if cohort.has_survival else "",
        "given": "Among people with the same covariates, " if cohort.terms.names or cohort.codes.names else "",
    }
    words = _WORDS[design.name]
    return words._replace(
        name=words.name.format_map(names),
        main_assumption=words.main_assumption.format_map(names),
        assumptions=tuple(text.format_map(names) for text in words.assumptions),
    )
