"""What the notebooks share: how they display things, and two views of a posterior's chains."""

import re
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import matplotlib.pyplot as plt
import pandas as pd

import bayeshurdle as bh


def set_up() -> None:
    """Print every warning where it arises, without its file's path, and keep output small."""

    def show(message: Warning | str, *_: object) -> None:
        print(textwrap.fill(f"Warning: {message}", 88, subsequent_indent="  "))

    warnings.showwarning = show
    warnings.simplefilter("always", bh.BayesHurdleWarning)
    pd.set_option("display.precision", 3, "display.max_colwidth", 80)
    plt.rcParams.update({
        "figure.dpi": 90, "figure.constrained_layout.use": True, "legend.frameon": False,
        "axes.spines.top": False, "axes.spines.right": False,
        "axes.prop_cycle": plt.cycler(color=["#0072b2", "#d55e00", "#009e73", "#cc79a7"]),
    })  # fmt: skip


@contextmanager
def tallied_warnings() -> Iterator[None]:
    """For a loop of fits: print how each kind of warning begins, once, with its count."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    starts = (re.split(r" \([a-z]|[.,;:] ", str(warning.message))[0] for warning in caught)
    kinds = Counter(re.sub(r"\d[\d.,]*", "#", start) for start in starts)
    for kind, count in kinds.most_common():
        print(f"Warning (×{count}): {kind} ...")


def chain_health(posteriors: Mapping[str, bh.Result]) -> pd.DataFrame:
    """Each posterior's worst R-hat and effective sample size (ESS), and its divergences."""
    rows = {}
    for name, posterior in posteriors.items():
        summary = posterior.summary()
        table = summary.to_frame()
        rows[name] = {
            "largest R-hat": table["r_hat"].max(),
            "smallest ESS": round(table[["ess_bulk", "ess_tail"]].min(axis=None)),
            "divergences": int(summary.facts["Divergences"]),
            "converged": posterior.converged,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def plot_traces(posterior: bh.Result, names: Sequence[str]) -> None:
    """Each parameter's draws in the order that they were made, with a colour for each chain."""
    chains = int(posterior.summary().facts["Draws"].split()[0])
    _, axes = plt.subplots(1, len(names), figsize=(9, 2.4), squeeze=False)
    for ax, name in zip(axes[0], names, strict=True):
        ax.plot(posterior.draws[name].to_numpy().reshape(chains, -1).T, linewidth=0.4, alpha=0.8)
        ax.set(title=name, xlabel="Draw")
