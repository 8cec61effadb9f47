"""Wrote `saved/` with the release whose files hold bytes as printed text. Do not run it again."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayeshurdle as bh

FOLDER = Path(__file__).parent / "saved"


def households():
    """Synthetic. Text is bytes, as `pd.read_sas` gives it, and one kind is blank."""
    rng, row = np.random.default_rng(0), np.arange(96)
    x, group = rng.normal(size=96), row // 8
    y = np.exp(0.4 * x + rng.normal(size=12)[group] + 0.5 * rng.normal(size=96))
    return pd.DataFrame(
        {
            "y": y * (rng.random(96) < 0.8),
            "x": x,
            "w": 1.0 + row % 4,
            "group": [b"g%d" % number for number in group],
            "stratum": [b"s%d" % number for number in group // 4],
            "kind": [b"flat", "Höhle".encode(), b"", b"it's"] * 24,
            "heating": ["gas", "", "oil"] * 32,
        }
    )


def fits():
    data, design = households(), bh.Survey("w", strata="stratum", psu="group")
    models = {
        "groups": bh.Hurdle("y ~ x + kind + (1 | group)", data, selection="heating"),
        "design": bh.Hurdle("y ~ x + I(kind == 'flat')", data, selection="1", design=design),
    }
    return {name: model.fit_ml(draws=4, seed=1, progress=False) for name, model in models.items()}


if __name__ == "__main__":
    for name, fit in fits().items():
        fit.save(FOLDER / f"{name}.nc")
        print(name, fit.predict()["estimate"].mean(), fit.total(where="stratum == 's1'"))
