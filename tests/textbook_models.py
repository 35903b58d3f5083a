"""Textbook PyMC models, as people write them, on simulated data.

Each adds its variables to the enclosing model, and takes a generator for its data.
"""

import numpy as np
import pymc as pm
from scipy.special import expit, softmax

MODELS = {}


def textbook(build):
    MODELS[build.__name__] = build
    return build


@textbook
def linear(rng):
    x = rng.normal(size=100)
    mu = pm.Deterministic("mu", pm.Normal("a", 0, 10) + pm.Normal("b", 0, 10) * x)
    pm.Normal("y", mu, pm.HalfNormal("sigma", 5), observed=rng.normal(1 + 2 * x))


@textbook
def logistic(rng):
    X = rng.normal(size=(200, 3))
    logit = pm.Normal("a", 0, 2.5) + pm.math.dot(X, pm.Normal("b", 0, 2.5, shape=3))
    p = pm.Deterministic("p", pm.math.sigmoid(logit))
    pm.Bernoulli("y", p, observed=rng.random(200) < expit(X @ [2, -1, 0.5]))


@textbook
def ordered_probit(rng):
    x = rng.normal(size=100)
    cuts = pm.Normal("cuts", [-1, 1], 3, transform=pm.distributions.transforms.ordered)
    y = np.digitize(rng.normal(2 * x), [-1, 1])
    pm.OrderedProbit("y", eta=pm.Normal("b", 0, 3) * x, cutpoints=cuts, observed=y)


@textbook
def softmax_regression(rng):
    x = rng.normal(size=(150, 1))
    y = rng.multinomial(1, softmax(x * [-1.5, 0, 1.5], axis=1)).argmax(axis=1)
    scores = pm.ZeroSumNormal("a", 2, shape=3) + x * pm.ZeroSumNormal("b", 2, shape=3)
    pm.Categorical("y", pm.Deterministic("p", pm.math.softmax(scores, axis=1)), observed=y)


@textbook
def poisson(rng):
    x = rng.normal(size=100)
    rate = pm.Deterministic("rate", pm.math.exp(pm.Normal("a", 0, 5) + pm.Normal("b", 0, 5) * x))
    pm.Poisson("y", rate, observed=rng.poisson(np.exp(0.5 + 0.8 * x)))


@textbook
def negative_binomial(rng):
    x = rng.normal(size=200)
    mu = pm.math.exp(pm.Normal("a", 0, 5) + pm.Normal("b", 0, 5) * x)
    y = rng.poisson(np.exp(1 + 0.5 * x) * rng.gamma(2, 0.5, 200))
    pm.NegativeBinomial("y", mu=mu, alpha=pm.Exponential("alpha", 0.5), observed=y)


@textbook
def zero_inflated(rng):
    y = rng.poisson(3, 200) * (rng.random(200) < 0.7)
    pm.ZeroInflatedPoisson("y", pm.Beta("psi", 1, 1), pm.Gamma("mu", 2, 0.1), observed=y)


@textbook
def ab_test(rng):
    rate = pm.Beta("rate", 1, 1, shape=2)
    pm.Binomial("y", 1500, rate, observed=rng.binomial(1500, [0.04, 0.06]))
    pm.Deterministic("uplift", rate[1] / rate[0] - 1)
    pm.Deterministic("b_is_better", rate[1] > rate[0])


@textbook
def robust_t_test(rng):
    group = np.repeat([0, 1], 45)
    mu, sd = pm.Normal("mu", 100, 10, shape=2), pm.Uniform("sd", 0.1, 10, shape=2)
    nu = pm.Deterministic("nu", pm.Exponential("nu_minus_one", 1 / 29) + 1)
    y = 101 + group + 1.5 * rng.standard_t(2, 90)
    pm.StudentT("y", nu=nu, mu=mu[group], sigma=sd[group], observed=y)
    pm.Deterministic("effect", (mu[1] - mu[0]) / pm.math.sqrt((sd**2).mean()))


@textbook
def bioassay(rng):
    dose = np.linspace(-1, 1, 4)
    a, b = pm.Normal("a", 0, 5), pm.Normal("b", 0, 10)
    p = pm.Deterministic("p", pm.math.invlogit(a + b * dose))
    pm.Binomial("deaths", 5, p, observed=rng.binomial(5, expit(0.5 + 3 * dose)))
    pm.Deterministic("ld50", -a / b)


@textbook
def eight_schools(rng):
    sigma = rng.uniform(9, 18, 8)
    mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
    theta = pm.Deterministic("theta", mu + tau * pm.Normal("z", shape=8))
    pm.Normal("y", theta, sigma, observed=rng.normal(8, sigma))


@textbook
def varying_intercepts(rng):
    county, floor = rng.integers(30, size=400), rng.integers(2, size=400)
    y = rng.normal(rng.normal(1.5, 0.5, 30)[county] - 0.7 * floor, 0.7)
    a = pm.Normal("a", pm.Normal("mu", 0, 10), pm.Exponential("tau", 1), shape=30)
    mean = pm.Deterministic("mean", a[county] + pm.Normal("b", 0, 10) * floor)
    pm.Normal("y", mean, pm.Exponential("sigma", 1), observed=y)


@textbook
def beta_binomial(rng):
    phi, kappa = pm.Uniform("phi", 0, 1), pm.Gamma("kappa", 2, 0.1)
    theta = pm.Beta("theta", phi * kappa, (1 - phi) * kappa, shape=18)
    pm.Binomial("hits", 45, theta, observed=rng.binomial(45, rng.beta(8, 22, 18)))


@textbook
def correlated_normal(rng):
    y = rng.multivariate_normal([1, -2], [[1, 0.6], [0.6, 2]], 100)
    chol, _, _ = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.Exponential.dist(1, shape=2))
    pm.Deterministic("cov", chol @ chol.T)
    pm.MvNormal("y", pm.Normal("mu", 0, 5, shape=2), chol=chol, observed=y)


@textbook
def mixture(rng):
    y = rng.normal(np.where(rng.random(200) < 0.4, -2, 2))
    mu = pm.Normal("mu", [-1, 1], 5, transform=pm.distributions.transforms.ordered)
    w, sigma = pm.Dirichlet("w", np.ones(2)), pm.HalfNormal("sigma", 2)
    pm.NormalMixture("y", w, mu, sigma, observed=y)


@textbook
def censored_survival(rng):
    shape, scale = pm.Gamma("shape", 2, 1), pm.LogNormal("scale", 2, 1)
    times = np.minimum(10 * rng.weibull(1.5, 100), 12)
    pm.Censored("t", pm.Weibull.dist(shape, scale), lower=None, upper=12, observed=times)
    pm.Deterministic("survival", pm.math.exp(-((np.arange(2.0, 42, 2) / scale) ** shape)))


@textbook
def autoregression(rng):
    y = np.zeros(200)
    for t in range(1, 200):
        y[t] = rng.normal(0.8 * y[t - 1])
    rho, sigma = pm.Normal("rho", 0, 1, shape=1), pm.HalfNormal("sigma", 2)
    pm.AR("y", rho, sigma=sigma, init_dist=pm.Normal.dist(0, 10), observed=y)
    pm.Deterministic("stationary", abs(rho[0]) < 1)


@textbook
def disease_map(rng):
    W = np.eye(12, k=1) + np.eye(12, k=-1)
    phi = pm.CAR("phi", mu=np.zeros(12), W=W, alpha=0.9, tau=pm.Gamma("tau", 5, 1))
    risk = pm.Deterministic("risk", pm.math.exp(pm.Normal("a", 0, 1) + phi))
    pm.Poisson("cases", 20 * risk, observed=rng.poisson(20 * np.exp(np.sin(np.arange(12) / 2))))
    pm.Deterministic("raised", risk > 1)
