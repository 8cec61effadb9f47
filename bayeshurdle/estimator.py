"""A bound model with its routes to a fit. A family may replace any of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from bayeshurdle.analysis.classes import one_class
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.classes import Classes
from bayeshurdle.engine.threads import one_blas_thread
from bayeshurdle.errors import EngineError, SpecError, listed, require_choice, warn
from bayeshurdle.inference.chains import Settings
from bayeshurdle.inference.classes import ClassModel
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.inference.maximum import maximise
from bayeshurdle.inference.nuts import sample_by_engine
from bayeshurdle.inference.posterior import posterior_in
from bayeshurdle.inference.shrinkage import with_near_bounds
from bayeshurdle.results.fit import Fit, Method, confined, with_verdict


class Estimator(BoundModel):
    @one_blas_thread()
    def find_maximum(self, method: Method, **options: Any) -> Fit:
        """The record behind `fit_ml` and `fit_map`; see `BoundModel`."""
        model = confined(self, not options.get("flat", True))
        return self.cautioned(with_near_bounds(maximise(model, method, **options)))

    @one_blas_thread()
    def find_posterior(
        self,
        settings: Settings,
        engine: str = "auto",
        pymc_options: Mapping[str, object] | None = None,
        **options: Any,
    ) -> Fit:
        """The record behind `sample`. `options` are those of `posterior_in`."""
        require_choice("engine", engine, ("auto", "pymc"))
        if engine == "auto" and pymc_options:
            raise SpecError(
                f"sample() does not know {listed(pymc_options)}. Options of pm.sample need "
                'engine="pymc".'
            )
        settings.check(len(self.layout))
        posterior = posterior_in(self.coordinates(confined(self)), settings, **options)
        if engine == "auto":
            try:
                return self.cautioned(sample_by_engine(posterior, settings))
            except EngineError as error:
                slower = " Sampling goes through PyMC, which gives the same posterior more slowly."
                warn("slow_route", error.message, slower)
            pymc_options = {"nuts_sampler": "pymc"}
        from bayeshurdle.bridge.sampling import sample_in_pymc  # PyMC takes seconds to load.

        return self.cautioned(sample_in_pymc(posterior, settings, pymc_options or {}))

    @staticmethod
    def coordinates(model: BoundModel) -> Coordinates:
        """Those in which NUTS samples a model of this class."""
        return Coordinates.usual(model)

    @staticmethod
    def cautioned(fit: Fit) -> Fit:
        """With any warnings of this class that need the whole fit."""
        return fit


class ClassEstimator(ClassModel, Estimator):
    """That of any family's model with latent classes."""

    @staticmethod
    def cautioned(fit: Fit) -> Fit:
        """Each class also gets those checks of its family that need no likelihood of its own."""
        found, count = [], cast(Classes, fit.model.options.classes).count
        for number in () if fit.model.predictors.supplied else range(1, 1 + count):
            own = replace(one_class(fit, number), warnings=())
            texts = cast(Estimator, own.model).cautioned(own).warnings
            found += [text.after(f"Class {number}: ") for text in texts]
        return ClassModel.cautioned(with_verdict(fit, fit.converged, (*fit.warnings, *found)))
