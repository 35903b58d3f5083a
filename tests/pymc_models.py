"""Posteriors from posteriordb, as PyMC models. Each takes its data, and returns the model."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt


def radon(data, centred):
    county, floor = np.array(data["county_idx"]) - 1, np.array(data["floor_measure"], float)
    with pm.Model(coords={"county": range(1, data["J"] + 1)}) as model:
        mu, tau = pm.Normal("mu", 0, 10), pm.HalfNormal("tau", 1)
        beta, sigma = pm.Normal("beta", 0, 10), pm.HalfNormal("sigma", 1)
        if centred:
            a = pm.Normal("a", mu, tau, dims="county")
        else:
            a = pm.Deterministic("a", mu + tau * pm.Normal("z", dims="county"), dims="county")
        pm.Normal("y", a[county] + beta * floor, sigma, observed=data["log_radon"])
    return model


def eight_schools(data):
    with pm.Model() as model:
        z, mu = pm.Normal("z", shape=data["J"]), pm.Normal("mu", 0, 5)
        theta = pm.Deterministic("theta", mu + pm.HalfCauchy("tau", 5) * z)
        pm.Normal("y", theta, np.array(data["sigma"], float), observed=np.array(data["y"], float))
    return model


def kidiq(data):
    school, iq = np.array(data["mom_hs"], float), np.array(data["mom_iq"], float)
    X = np.column_stack([np.ones(len(iq)), school, iq, school * iq])
    with pm.Model() as model:
        beta, sigma = pm.Flat("beta", shape=4), pm.HalfCauchy("sigma", 2.5)
        pm.Normal("y", pt.dot(X, beta), sigma, observed=np.array(data["kid_score"], float))
    return model


def _recursion(inputs, first, weight):
    """outputs[t] = inputs[t] + weight × outputs[t − 1]."""
    return pytensor.scan(
        lambda now, last, weight: now + weight * last,
        sequences=[inputs],
        outputs_info=[first],
        non_sequences=[weight],
        return_updates=False,
    )


def arma(data):
    y = np.array(data["y"])
    with pm.Model() as model:
        mu, phi, theta = pm.Normal("mu", 0, 10), pm.Normal("phi", 0, 2), pm.Normal("theta", 0, 2)
        sigma, before = pm.HalfCauchy("sigma", 2.5), pt.concatenate([mu[None], y[:-1]])
        errors = _recursion(y - mu - phi * before, pt.zeros((), "float64"), -theta)
        pm.Potential("y", pm.logp(pm.Normal.dist(0, sigma), errors).sum())
    return model


def garch(data):
    y, first = np.array(data["y"]), pt.constant(data["sigma1"] ** 2, dtype="float64")
    with pm.Model() as model:
        mu, alpha0 = pm.Flat("mu", initval=y.mean()), pm.HalfFlat("alpha0")
        alpha1 = pm.Uniform("alpha1")
        beta1 = pm.Uniform("beta1", 0, 1 - alpha1)
        pm.Potential("flat", pt.log1p(-alpha1))
        variances = _recursion(alpha0 + alpha1 * (y[:-1] - mu) ** 2, first, beta1)
        pm.Normal("y", mu, pt.sqrt(pt.concatenate([first[None], variances])), observed=y)
    return model


def gp_poisson(data):
    x = np.array(data["x"], float)
    with pm.Model() as model:
        rho, alpha = pm.Gamma("rho", 25, 4), pm.HalfNormal("alpha", 2)
        z = pm.Normal("z", shape=len(x))
        kernel = alpha**2 * pt.exp(-((x[:, None] - x) ** 2) / (2 * rho**2))
        root = pt.linalg.cholesky(kernel + 1e-10 * np.eye(len(x)))
        pm.Poisson("k", pt.exp(root @ z), observed=data["k"])
    return model


def logistic(X, y):
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=pt.dot(X, pm.Normal("w", shape=X.shape[1])), observed=y)
    return model
