"""Made-up demand systems, and their equations written out household by household."""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from tests.support import on_rows


def made_up(count, rows=150, rho=0.4, demographics="size", dists=(), unpriced=(), **options):
    """A model, parameters and data. Every good but the first has equipment and a corner.

    `dists` are those of the first goods, and `unpriced` the positions of the goods with no price.
    """
    rng = np.random.default_rng(count)
    data = pd.DataFrame({
        "budget": rng.uniform(8, 12, rows), "size": rng.uniform(0, 2, rows),
        "p_rest": rng.lognormal(0.2, 0.2, rows),
    })  # fmt: skip
    goods = []
    for i in range(count):
        data[f"p{i}"], data[f"has{i}"] = rng.lognormal(0.5, 0.3, rows), rng.random(rows) < 0.8
        buys = data[f"has{i}"] & (rng.random(rows) < 0.7) | (i == 0)
        data[f"y{i}"] = buys * rng.uniform(0.1, 1.5, rows)
        extra = {"owns": f"has{i}", "ownership": "size", "corner": f"p{i}"} if i else {}
        extra |= {"dist": dists[i]} if i < len(dists) else {}
        goods.append({"name": f"y{i}", "price": None if i in unpriced else f"p{i}", **extra})
        if options.get("outcome") == "share":
            data[f"y{i}"] /= data["budget"]
    data = data.astype(float)
    model = bh.DemandSystem(goods, data, budget="budget", demographics=demographics, **options)
    ranges = {
        "alpha": (0.02, 0.08), "gamma": (-0.03, 0.03), "beta": (-0.02, 0.01),
        "ownership": (0.0, 0.6), "corner": (-0.4, 0.1), "rho": (rho - 0.04, rho + 0.04),
        "sigma": (0.08, 0.12) if model.spec["errors"] == "share" else (0.8, 1.2),
        "lambda": (0.001, 0.004), "shape": (3.0, 5.0),
    }  # fmt: skip
    params = {name: rng.uniform(*ranges[name.split("[")[0]]) for name in model.parameter_names}
    params |= {f"sigma[y{i}]": 0.4 + 0.05 * i for i, d in enumerate(dists) if d == "lognormal"}
    return model, params, data


def rows_loglik(model, params, data):
    """Of households that could not be an estimation sample, such as a grid of outcomes."""
    return on_rows(model, record_of(model).read(data, observed=True)).loglik(params)


def index(params, equation, good, row):
    prefix = f"{equation}[{good},"
    terms = {name[len(prefix) : -1]: v for name, v in params.items() if name.startswith(prefix)}
    return sum(v * (1.0 if term == "Intercept" else row[term]) for term, v in terms.items())


def owned(spec, row):
    return np.array([row[good["owns"]] == 1 if "owns" in good else True for good in spec["goods"]])


def direct_shares(spec, params, row):
    """The textbook system of all goods, the residual one included, with adding up imposed."""
    names = [good["name"] for good in spec["goods"]]
    rest = np.log(row[spec["residual_price"]]) if "residual_price" in spec else 0.0
    logs = np.log([row[good["price"]] if "price" in good else 1.0 for good in spec["goods"]])
    logs = np.append(np.where(owned(spec, row), logs, rest), rest)
    gamma = np.array([
        [params.get(f"gamma[{i},{j}]", params.get(f"gamma[{j},{i}]", 0.0)) for j in names]
        for i in names
    ])  # fmt: skip
    last = [params.get(f"gamma[{i},residual]", -sum(g)) for i, g in zip(names, gamma, strict=True)]
    gamma = np.column_stack([gamma, last])
    gamma = np.vstack([gamma, -gamma.sum(axis=0)])
    alpha = [index(params, "alpha", name, row) for name in names]
    alpha = np.append(alpha, 1 - sum(alpha))
    real = np.log(row[spec["budget"]]) - alpha @ logs - logs @ gamma @ logs / 2
    real -= spec["index_constant"]
    beta, bow = (
        np.array([params.get(f"{x}[{i}]", 0.0) for i in names]) for x in ("beta", "lambda")
    )
    deflator = np.exp(np.append(beta, -beta.sum()) @ logs)
    return (alpha + gamma @ logs)[:-1] + real * beta + real**2 * bow / deflator


def direct_loglik(spec, params, row):
    names, form = [good["name"] for good in spec["goods"]], spec["form"]
    y, owns = np.array([row[name] for name in names]), owned(spec, row)
    money = row["budget"] if spec["outcome"] == "share" else 1.0
    y = y * money
    mean = row["budget"] * direct_shares(spec, params, row)
    sigma = np.array([params[f"sigma[{name}]"] for name in names])
    sigma = sigma * (row["budget"] if spec["errors"] == "share" else 1.0)
    upper = np.array([[params.get(f"rho[{i},{j}]", 0.0) for j in names] for i in names])
    covariance = (np.eye(len(y)) + upper + upper.T) * np.outer(sigma, sigma)
    known = {"proper": y > 0, "published": owns, "uncorrected": y >= 0}[form]
    total = 0.0
    for i, good in enumerate(spec["goods"]):
        if "owns" in good and form != "uncorrected":
            total += log_ndtr((2 * owns[i] - 1) * index(params, "ownership", names[i], row))
            total += owns[i] * log_ndtr(
                (1 - 2 * (y[i] > 0)) * index(params, "corner", names[i], row)
            )
        if y[i] > 0 or form == "uncorrected":
            later = known & (np.arange(len(y)) > i)
            slopes = np.linalg.solve(covariance[np.ix_(later, later)], covariance[later, i])
            m = mean[i] + slopes @ (y - mean)[later]
            s = np.sqrt(covariance[i, i] - slopes @ covariance[later, i])
            total -= 0.5 * ((y[i] - m) / s) ** 2 + np.log(s * np.sqrt(2 * np.pi))
            total -= log_ndtr(m / s) if form == "proper" else 0.0
            total += np.log(money)
    return total
