"""`Recipe`: the learner for each nuisance role."""

from collections.abc import Mapping
from dataclasses import dataclass

from pyidid.errors import InputError, check_choice
from pyidid.learners.auto import Auto
from pyidid.learners.estimators import UsersEstimator
from pyidid.learners.learner import Learner, Reference
from pyidid.nuisance.settings import AUGMENTED, ROLES, Learners

_NAMED = {"auto": Auto(), "forest": Auto(), "parametric": Learner(), "reference": Reference()}


@dataclass(frozen=True)
class Recipe:
    #: For the roles that the user left out.
    rest: Learner
    by_role: Mapping[str, Learner]

    @classmethod
    def of(cls, learners: object, method: str) -> "Recipe":
        """From `learners=`, as the user gave it."""
        if not isinstance(learners, Learners | str | None):
            raise InputError("Give each estimator a role, as in learners=Learners(censoring=estimator).")
        if isinstance(learners, str):
            check_choice("learners", learners, _NAMED)
        named = learners.rest if isinstance(learners, Learners) else learners
        rest = _NAMED[named or ("auto" if method in AUGMENTED else "parametric")]

        def learner(given: object) -> Learner:
            return rest if given is None else _NAMED[given] if isinstance(given, str) else UsersEstimator(given)

        chosen = learners if isinstance(learners, Learners) else Learners()
        return cls(rest, {role: learner(getattr(chosen, role)) for role in ROLES})

    def __getitem__(self, role: str) -> Learner:
        return self.by_role[role]

    def __str__(self) -> str:
        others = (f"{role}: {learner.name}" for role, learner in self.by_role.items() if learner != self.rest)
        return ", ".join([self.rest.name, *others])

    @property
    def by_authors(self) -> bool:
        """Whether it is ididPolicy's, which also has outcome models and censoring integrals of its own."""
        return isinstance(self.rest, Reference)

    @property
    def parametric(self) -> bool:
        return all(learner.parametric for learner in self.by_role.values())

    @property
    def default(self) -> bool:
        return all(learner.shrinks for learner in self.by_role.values())

    @property
    def uses_ranks(self) -> bool:
        return any(learner.shrinks for learner in self.by_role.values())


AUTO, PARAMETRIC, REFERENCE = (Recipe.of(name, "aipw") for name in ("auto", "parametric", "reference"))
