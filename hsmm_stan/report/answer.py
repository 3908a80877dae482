"""How a study's quantities go with one column of its table: by group, as differences, and in a few sentences."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from hsmm_stan.errors import DataError
from hsmm_stan.models.hierarchical.account import EVERYONE
from hsmm_stan.models.hierarchical.fit import Study
from hsmm_stan.models.hierarchical.pooling import about_direction
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.report.quantities import MAIN, Quantity

FALSE_DISCOVERIES = 0.05  # A difference is called clear at this false discovery rate, whatever the intervals' level.
SURE = 0.95  # From this posterior probability, the model of states is said to find a difference.
MOST_NAMED = 4  # The verdict names so many differences, and the short table takes so many beyond its main rows.
_JUDGED_AT = 0.9


def _probability_in_words(chance: float) -> str:
    if np.isnan(chance):
        return "–"
    if chance > 0.99:
        return "over 0.99"
    return "under 0.01" if chance < 0.01 else f"{chance:.2f}"


@dataclass(frozen=True, eq=False)
class Answer:
    study: Study
    regression: Regression
    values: pd.DataFrame  # It has a row for each recording and a column for each quantity.
    quantities: Mapping[str, Quantity]
    column: str
    level: float

    @cached_property
    def groups(self) -> list[Hashable]:
        """The reference is first. An amount, such as age, has none."""
        return self.regression.groups(self.column)

    @cached_property
    def _compared(self) -> tuple[list[Hashable] | None, list[str]]:
        """Return the levels to contrast, and words for each contrast. An amount moves by a round number near its sd."""
        if self.groups:
            return None, [f"{group} minus {self.groups[0]}" for group in self.groups[1:]]
        amounts = self.regression.table[self.column]
        step = 10.0 ** np.round(np.log10(amounts.std()))
        levels: list[Hashable] = [amounts.mean() - step / 2, amounts.mean() + step / 2]
        try:
            if np.ptp(list(self.regression.contrasted(self.column, levels).values()), axis=0).any():
                return levels, [f"{self.column} higher by {step:g}"]
        except DataError:
            pass  # The formula is not defined at one of these levels.
        return None, [f"{self.column} {words}" for words in self.study.contrast(self.column).attrs["contrasts"]]

    @property
    def contrasts(self) -> list[str]:
        return self._compared[1]

    def _contrast(self, level: float) -> pd.DataFrame:
        table = self.study.contrast(self.column, self._compared[0], level=level)
        parts = (
            [part.droplevel(0) for _, part in table.groupby(level=0, sort=False)]
            if table.index.nlevels > 1
            else [table]
        )
        joined = pd.concat(parts, keys=self.contrasts, names=["contrast"]).reset_index()
        joined.attrs = table.attrs
        return joined

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Return a row for each contrast and quantity. It is "main" if the page opens with it, and may be "clear".

        With flat priors, a measure's posterior is nearly the t distribution of a classical test. Its tail is taken
        from that, since the draws are too few for the far tails that an allowance for many measures needs.
        """
        table = self._contrast(self.level)
        judged = table if self.level == _JUDGED_AT else self._contrast(_JUDGED_AT)
        subjects = self.values.notna().groupby(self.study.subjects["subject"]).any().sum()
        freedom = np.maximum(
            subjects.reindex(table["quantity"]).fillna(0).to_numpy() - len(self.regression.terms) - 1, 1
        )
        error = (judged["upper"] - judged["lower"]) / 2 / stats.t.isf((1 - _JUDGED_AT) / 2, freedom)
        table = table.assign(chance=2 * stats.t.sf((judged["mean"] / error).abs(), freedom))
        table = table[table["sd"] > 0].assign(measure=lambda rows: rows["unit"] != "")
        choices = table["quantity"].isin(MAIN), table["measure"], ~table["measure"]
        table["main"], table["clear"] = next((chosen for chosen in choices if chosen.any()), False), False
        for family in (table["measure"], ~table["measure"], table["main"]):
            if len(chances := table["chance"][family]):
                passed = stats.false_discovery_control(chances.fillna(1)) < FALSE_DISCOVERIES
                table.loc[family, "clear"] |= passed & (table["problems"][family] == "")
        return table

    @cached_property
    def by_group(self) -> pd.DataFrame:
        """Return the "n", "mean" and "sd" of the recordings' own values, by quantity and group."""
        column, rows = self.regression.table[self.column], {}
        for name, values in self.values.items():
            if self.quantities[name].on_clock:  # They are unwound together, as they are for the regression.
                values = about_direction(values)
            for group in self.groups or [EVERYONE]:
                known = (values[column == group] if self.groups else values).dropna()
                rows[name, group] = len(known), known.mean(), known.std()
        index = pd.MultiIndex.from_tuples(rows, names=["quantity", "group"])
        return pd.DataFrame(list(rows.values()), index, ["n", "mean", "sd"])

    def names(self, *, measures: bool) -> list[str]:
        return list(self.differences["quantity"][self.differences["measure"] == measures].unique())

    @cached_property
    def opening(self) -> list[str]:
        """Return the rows of the short table: the main ones, and then the clearest of the other measures."""
        table = self.differences
        main = sorted(
            table["quantity"][table["main"]].unique(), key=lambda name: MAIN.index(name) if name in MAIN else 0
        )
        others = table[table["clear"] & table["measure"] & ~table["main"]].sort_values("chance")["quantity"]
        return [*main, *others.unique()[:MOST_NAMED]]

    @property
    def probability(self) -> float:
        """Return the probability that any parameter of the model of states differs, or NaN if it is not known."""
        return float(self.differences.attrs["probability_differs"])

    def has_probabilities(self, names: list[str]) -> bool:
        return bool(self.differences["probability_differs"][self.differences["quantity"].isin(names)].notna().any())

    def probabilities(self, name: str) -> list[str]:
        """Return the probability that a parameter differs in each contrast."""
        rows = self.differences[self.differences["quantity"] == name].set_index("contrast").reindex(self.contrasts)
        return [_probability_in_words(chance) for chance in rows["probability_differs"]]

    def _in_words(self, row: pd.Series) -> str:
        quantity = self.quantities[row["quantity"]]
        size, interval = quantity.difference(row["mean"], row["lower"], row["upper"])
        where = f"with {row['contrast']}"
        if self.groups:
            where = f"in “{self.groups[1 + self.contrasts.index(row['contrast'])]}” than in “{self.groups[0]}”"
        unit = f" {quantity.unit}" if quantity.unit not in ("", "%") else ""
        return f"{quantity.title} is {quantity.direction(row['mean'])} {where}: {size}{unit} ({interval})."

    def _by_states(self, parameters: pd.DataFrame) -> str:
        sound = parameters[parameters["problems"] == ""]
        words = "By the model of states, the probability that any of its parameters differs is "
        words += f"{_probability_in_words(self.probability)}."
        if sound.empty:
            return f"{words} It is not reliable; the warnings say why."
        if self.probability < SURE:
            return f"{words} That model looks for a difference in a few parameters, and can miss a small shift in many."
        likely = sound[sound["probability_differs"] > 0.5].sort_values("probability_differs", ascending=False)
        named = [
            f"{self.quantities[row.quantity].title} ({_probability_in_words(row.probability_differs)})"
            for row in likely.drop_duplicates("quantity")[:MOST_NAMED].itertuples()
        ]
        return f"{words} The likeliest to differ: {'; '.join(named)}." if named else words

    @cached_property
    def verdict(self) -> tuple[str, list[str]]:
        """Return a headline, and the sentences that support it."""
        table = self.differences[self.differences["quantity"].isin(self.opening)].sort_values("chance")
        sound, chance = table[table["problems"] == ""], self.probability
        if sound.empty or not self.study._chains_agree_():
            return "This study gives no reliable answer.", ["The warnings and the notes beneath the table say why."]
        clear = sound[sound["clear"]]
        sentences = [self._in_words(row) for _, row in clear[:MOST_NAMED].iterrows()]
        if clear.empty:
            sentences = [
                f"The strongest hint is this. {self._in_words(sound.iloc[0])} Among so many comparisons, that could "
                "well be chance. Nor is it shown that there is no difference: the intervals say how large one may be."
            ]
        parameters = self.differences[~self.differences["measure"]]
        by_states = chance >= SURE and (parameters["problems"] == "").any()
        if np.isfinite(chance):
            sentences.append(self._by_states(parameters))
        if len(clear):
            headline = "The groups differ." if self.groups else f"The results change with {self.column}."
        elif by_states:
            headline = f"The model of states finds a difference by {self.column}, which no one row below makes clear."
        else:
            headline = (
                "No difference between the groups is clear."
                if self.groups
                else f"No change with {self.column} is clear."
            )
        return headline, sentences

    def cells(self, name: str) -> list[tuple[str, str, bool, str]]:
        """Return each difference in a quantity with its interval, whether it is clear, and any problem with it."""
        rows = self.differences[self.differences["quantity"] == name].set_index("contrast").reindex(self.contrasts)
        return [
            (*self.quantities[name].difference(row.mean, row.lower, row.upper), row.clear, row.problems)
            if np.isfinite(row.mean)
            else ("–", "", False, "")
            for row in rows.itertuples()
        ]
