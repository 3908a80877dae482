"""What a user says about an HSMM: its parts and options, checked."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from hsmm_stan import dwell as dwell_families
from hsmm_stan import emissions, priors
from hsmm_stan._checks import checked_states, flag, listed, one_of
from hsmm_stan._spec import parts_of
from hsmm_stan._types import State
from hsmm_stan.dwell.dwells import check_dwell, is_continuous
from hsmm_stan.emissions.channels import Emission, check_emission
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.given import given_shares
from hsmm_stan.results.interface import Model, Result
from hsmm_stan.switching import Logit
from hsmm_stan.switching.matrix import absorbing_states, concentrations, recurrent_states


@dataclass(frozen=True, repr=False, eq=False)
class Description(Model[Result]):
    """The fields of ``HSMM``, which describes them. The code that fits one needs no more of it than this."""

    states: int | Sequence[State]
    _: KW_ONLY
    emission: Emission = emissions.Gaussian()
    dwell: Any = dwell_families.NegativeBinomial()
    switching: priors.Dirichlet | Logit = priors.Dirichlet()
    start: str | Sequence[float] | Mapping[State, float] = "stationary"
    ordered: bool = True
    kernel: str = "cpp"

    def __post_init__(self) -> None:
        self._set("states", checked_states(self.states))
        count = self.states if isinstance(self.states, int) else len(self.states)
        for name in ("emission", "dwell", "switching"):
            if getattr(self, name) is None:
                self._set(name, getattr(Description, name))
        names = range(count) if isinstance(self.states, int) else self.states
        if isinstance(self.dwell, Mapping):
            if set(self.dwell) != set(names):
                raise ModelError(f"A dict of dwell families needs one for each state: {list(names)}.")
            self._set("dwell", [self.dwell[name] for name in names])
        self._set("dwell", listed(self.dwell, "dwell"))
        self._set("ordered", flag("ordered", self.ordered, digits=True))
        check_emission(self.emission)
        check_dwell(self.dwell, count)
        one_of("kernel", self.kernel, ("cpp", "stan"))
        self._check_start(names)
        if self._continuous_ and any(
            getattr(part, "ar", 0) or isinstance(part, emissions.Harmonic) for part in parts_of(self.emission)
        ):
            raise ModelError(
                "An autoregression or emissions.Harmonic counts in steps, which continuous time does not have. For a "
                'daily wave, use a formula such as "harmonic(hour, 24)".'
            )

    def _check_start(self, names: Sequence[State]) -> None:
        allowed, start = concentrations(self.switching, len(names)) > 0, self.start
        if isinstance(start, Mapping):
            if not set(start) <= set(names):
                raise ModelError(f"A dict of start probabilities may name the states {list(names)}, not {list(start)}.")
            start = [start.get(name, 0) for name in names]
        if isinstance(start := listed(start, "start"), list):
            self._set("start", given_shares({"start": start}, "start", len(names)).tolist())
        elif one_of("start", start, ("stationary", "uniform", "flat", "estimated")) == "stationary":
            if absorbing := absorbing_states(self.switching, len(names)):
                raise ModelError(
                    f"Row {absorbing[0]} of the switching prior allows no move, so that state is absorbing, and a "
                    "stationary start would begin every recording there. Give the probability of beginning in each "
                    f"state, as in start={[1] + [0] * (len(names) - 1)}, or use start='estimated'."
                )
            recurrent_states(allowed)

    @property
    def _continuous_(self) -> bool:
        return is_continuous(self.dwell)

    def __repr__(self) -> str:
        lines = "".join(f"    {field.name}={getattr(self, field.name)!r},\n" for field in fields(self))
        return f"HSMM(\n{lines})"

    def _repr_html_(self) -> str:
        texts = {field.name: html.escape(repr(getattr(self, field.name))) for field in fields(self)}
        rows = "".join(f"<tr><th>{n}</th><td style='text-align: left'>{text}</td></tr>" for n, text in texts.items())
        return f"<table><caption>Hidden semi-Markov model</caption>{rows}</table>"
