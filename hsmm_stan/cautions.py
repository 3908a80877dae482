"""What a fit warns of, as data. Code decides by the kind, and only people read the text. Internal."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

from hsmm_stan._spec import to_plain
from hsmm_stan.errors import ConvergenceWarning, HSMMWarning, ModelWarning


class Kind(StrEnum):
    """Saved fits hold these names in lower case, so none may be renamed."""

    CHAINS_DISAGREE = auto()
    SLOW_MIXING = auto()
    FEW_EFFECTIVE_DRAWS = auto()
    DIVERGENCES = auto()
    KNOTS_DISAGREE = auto()
    IDLE_POWER = auto()
    COLLINEAR_TERMS = auto()
    COLLINEAR_CHANNELS = auto()
    HEAPED_ZEROS = auto()
    REPEATED_VALUE = auto()
    COLLAPSED_SPREAD = auto()
    EMPTY_STATES = auto()
    UNUSUAL_ORDER = auto()
    SINGLE_STEPS = auto()
    LOW_THRESHOLD = auto()
    CHOPPED_STAY = auto()
    UNSEEN_STAYS = auto()
    AT_LIMIT = auto()
    NO_SHARED_CLOCK = auto()
    UNCONFIRMED_MODE = auto()
    MISSED_MODE = auto()
    UNEQUAL_ROWS = auto()
    UNUSUAL_SLEEP = auto()
    STUDY_DESIGN = auto()
    SEEN_LABELS = auto()
    NO_GAIN = auto()
    RIVAL_MODES = auto()
    ROUGH_SITES = auto()
    DIFFUSE_DIFFERENCE = auto()
    RULE_DISAGREES = auto()
    UNSUITED_CUT_POINTS = auto()
    MOSTLY_IMPUTED = auto()
    UNKNOWN = auto()  # The file holds only the text, or a kind that a later version brought.

    def caution(self, wording: str, **facts: object) -> "Caution":
        """Make a caution of this kind. ``wording`` names the ``facts`` in braces, as ``str.format`` takes them."""
        plain = {name: to_plain(fact) for name, fact in facts.items()}
        return Caution(self, wording.format(**plain), plain)


_OF_THE_DRAWS = (
    Kind.CHAINS_DISAGREE,
    Kind.SLOW_MIXING,
    Kind.FEW_EFFECTIVE_DRAWS,
    Kind.DIVERGENCES,
    Kind.KNOTS_DISAGREE,
    Kind.UNCONFIRMED_MODE,
    Kind.MISSED_MODE,
    Kind.ROUGH_SITES,
)


@dataclass(frozen=True)
class Caution:
    """This is one warning of a fit: its kind, its text, and the figures and names that the text was made from."""

    kind: Kind
    text: str
    facts: dict[str, Any] = field(default_factory=dict, hash=False)

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Caution":
        """Make one from its fields, as a saved fit holds them."""
        kind = Kind.__members__.get(stored["kind"].upper(), Kind.UNKNOWN)
        return cls(kind, stored["text"], stored["facts"])

    @property
    def category(self) -> type[HSMMWarning]:
        return ConvergenceWarning if self.kind in _OF_THE_DRAWS else ModelWarning
