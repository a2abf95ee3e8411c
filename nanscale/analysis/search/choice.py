"""Ask the model families for candidates, and choose among them."""

from nanscale.models.families import FAMILIES
from nanscale.models.search_space import Candidate, SearchSpace


def search(space: SearchSpace) -> Candidate:
    """Return the best candidate. A family proposes only what improves on its rivals."""
    method, candidates = space.question.method, list[Candidate]()
    for family in dict.fromkeys(FAMILIES.values()):
        if method in ("auto", "mixture") or family is FAMILIES[method]:
            candidates += family.propose(space, tuple(candidates))
    return candidates[-1]
