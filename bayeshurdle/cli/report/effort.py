"""How many draws and households stand behind a report's intervals."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.analysis.microsimulation.thinned import ThinnedStudy
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.result import Result
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.fit import Fit

#: The fewest and the most households that go through every draw.
_HOUSEHOLDS = (200, 20_000)
#: With these, chance moves the end of a 95% interval by about an eighth of a standard error.
_FEWEST_DRAWS = 500
#: For a band in a picture; and where many goods are simulated, so that a draw takes half a second.
_ROUGH_DRAWS, _MANY_GOODS = 200, 6
#: Predictions in all, counted as if each had a closed form.
_MOST_WORK = 50_000_000
#: How many of those a mean counts as, if it takes quadrature or simulation.
_COSTLY = 100


def is_simulated(model: BoundModel) -> bool:
    """Whether its means take a simulation of their own."""
    mean = model.family.predictions(model.outcomes[0])["mean"]
    return len(model.outcomes) > 1 and "simulations" in inspect.signature(mean).parameters


@dataclass(frozen=True)
class Effort:
    """Estimates always use every household. `households` is how many set an interval's width."""

    fit: Fit
    households: int
    draws: int

    @classmethod
    def full(cls, fit: Result) -> "Effort":
        return cls(record_of(fit), fit.nobs, DRAWS)

    @classmethod
    def bounded(cls, fit: Result, predictions: int, is_rough: bool = False) -> "Effort":
        """For so many predictions of each household.

        Draws give way first, and then households. The clock has no say, so a report repeats.
        """
        model, work = record_of(fit.model), _MOST_WORK // predictions
        work //= _COSTLY if model.family.has_costly_means() else 1
        is_rough = is_rough or (is_simulated(model) and len(model.outcomes) > _MANY_GOODS)
        fewest = _ROUGH_DRAWS if is_rough else _FEWEST_DRAWS
        count = int(np.clip(work // _FEWEST_DRAWS, *_HOUSEHOLDS))
        count = fit.nobs if count > 0.75 * fit.nobs else count  # Too small a saving.
        draws = fewest if is_rough else int(np.clip(work // count, fewest, DRAWS))
        return cls(record_of(fit), count, draws)

    def study(
        self, seed: int, goods: Sequence[str], what: str = "mean", progress: bool = False
    ) -> Study:
        """Of one good, or of all the outcomes and any implied goods."""
        options = {"what": what, "draws": self.draws, "progress": progress}
        good = goods[0] if len(goods) == 1 else None
        study = ThinnedStudy(self.fit, self.households, seed, good=good, **options)
        for name in goods:
            study.include(name)
        return study

    @property
    def facts(self) -> dict[str, str]:
        held, count = self.fit.chains[..., 0].size, self.fit.nobs
        few = ", too few to fix their ends: raise --draws" * (held < _FEWEST_DRAWS)
        design = " and the design's sampling variation" * bool(self.fit.design_variance)
        facts = {"Intervals": f"95%, from {min(self.draws, held):,} draws{design}{few}"}
        if self.households < count:
            part = f"a random {self.households:,} for the width of the intervals"
            facts["Households"] = f"all {count:,} for the estimates, and {part}"
        return facts
