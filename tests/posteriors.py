"""Posteriors from posteriordb as plain gradients. Each takes its data, and gives a target."""

import numpy as np

import plmc_numba as plmc


def _radon_centred(q, out, county, floor, y):
    """q is μ, log τ, β, log σ, then the counties' intercepts."""
    between, within = np.exp(-2 * q[1]), np.exp(-2 * q[3])
    out[0], out[1], out[2], out[3] = q[0] / 100, 1 / between - 1, q[2] / 100, 1 / within - 1
    for j in range(4, len(q)):
        out[j] = (q[j] - q[0]) * between
        out[0] -= out[j]
        out[1] += 1 - out[j] * (q[j] - q[0])
    for i in range(len(y)):
        miss = q[4 + county[i]] + q[2] * floor[i] - y[i]
        out[4 + county[i]] += miss * within
        out[2] += miss * within * floor[i]
        out[3] += 1 - miss * miss * within


def _radon_noncentred(q, out, county, floor, y):
    tau, within = np.exp(q[1]), np.exp(-2 * q[3])
    out[0], out[1], out[2], out[3] = q[0] / 100, tau**2 - 1, q[2] / 100, 1 / within - 1
    for i in range(len(y)):
        miss = q[0] + tau * q[4 + county[i]] + q[2] * floor[i] - y[i]
        out[4 + county[i]] += miss * within
        out[2] += miss * within * floor[i]
        out[3] += 1 - miss * miss * within
    for j in range(4, len(q)):
        out[0] += out[j]
        out[1] += out[j] * tau * q[j]
        out[j] = out[j] * tau + q[j]


def radon(data, centred):
    args = np.array(data["county_idx"]) - 1, np.array(data["floor_measure"], float)
    grad = _radon_centred if centred else _radon_noncentred
    return plmc.Target(grad, 4 + data["J"], (*args, np.array(data["log_radon"])), inplace=True)


def _eight_schools(q, out, y, sigma, centred):
    """q is the schools' effects, raw or standardised, then μ and log τ."""
    mu, tau = q[-2], np.exp(q[-1])
    out[-2], out[-1] = mu / 25, 2 * tau**2 / (25 + tau**2) - 1
    for j in range(len(y)):
        z, effect = ((q[j] - mu) / tau, q[j]) if centred else (q[j], mu + tau * q[j])
        pull = (effect - y[j]) / sigma[j] ** 2
        out[j] = pull + z / tau if centred else pull * tau + z
        out[-2] += -z / tau if centred else pull
        out[-1] += 1 - z * z if centred else pull * tau * z


def eight_schools(data, centred=False):
    args = np.array(data["y"], float), np.array(data["sigma"], float), centred
    return plmc.Target(_eight_schools, data["J"] + 2, args, inplace=True)


def _kidiq(q, out, X, y):
    precision = np.exp(-2 * q[4])
    out[4] = 2 / (1 + 6.25 * precision) - 1 + len(y)
    for i in range(len(y)):
        miss = X[i, 0] * q[0] + X[i, 1] * q[1] + X[i, 2] * q[2] + X[i, 3] * q[3] - y[i]
        for j in range(4):
            out[j] += precision * miss * X[i, j]
        out[4] -= precision * miss * miss


def kidiq(data):
    school, iq = np.array(data["mom_hs"], float), np.array(data["mom_iq"], float)
    X = np.column_stack([np.ones(len(iq)), school, iq, school * iq])
    return plmc.Target(_kidiq, 5, (X, np.array(data["kid_score"], float)), inplace=True)


def _arma(q, out, y):
    """Carries each error's derivatives in μ, φ and θ forward."""
    mu, phi, theta, precision = q[0], q[1], q[2], np.exp(-2 * q[3])
    out[0], out[1], out[2] = mu / 100, phi / 4, theta / 4
    out[3] = 2 / (1 + 6.25 * precision) - 1 + len(y)
    e = by_mu = by_phi = by_theta = 0.0
    for t in range(len(y)):
        before = y[t - 1] if t else mu
        by_mu = -1 - theta * by_mu - (0 if t else phi)
        by_phi, by_theta = -before - theta * by_phi, -e - theta * by_theta
        e = y[t] - mu - phi * before - theta * e
        out[0] += precision * e * by_mu
        out[1] += precision * e * by_phi
        out[2] += precision * e * by_theta
        out[3] -= precision * e * e


def arma(data):
    return plmc.Target(_arma, 4, (np.array(data["y"]),), inplace=True)


def _garch(q, out, y, first):
    """Carries each variance's derivatives in μ, α₀, α₁ and β₁ forward."""
    mu, a0, a1, share = q[0], np.exp(q[1]), 1 / (1 + np.exp(-q[2])), 1 / (1 + np.exp(-q[3]))
    b1, v = share * (1 - a1), first**2
    v_mu = v_a0 = v_a1 = v_b1 = f_a0 = f_a1 = f_b1 = 0.0
    for t in range(len(y)):
        miss = y[t] - mu
        by_v = (1 - miss * miss / v) / (2 * v)
        out[0] += by_v * v_mu - miss / v
        f_a0, f_a1, f_b1 = f_a0 + by_v * v_a0, f_a1 + by_v * v_a1, f_b1 + by_v * v_b1
        v_mu, v_a0 = b1 * v_mu - 2 * a1 * miss, b1 * v_a0 + 1
        v_a1, v_b1 = b1 * v_a1 + miss * miss, b1 * v_b1 + v
        v = a0 + a1 * miss * miss + b1 * v
    out[1] = a0 * f_a0 - 1
    out[2] = (f_a1 - share * f_b1) * a1 * (1 - a1) + 3 * a1 - 1
    out[3] = f_b1 * b1 * (1 - share) + 2 * share - 1


def garch(data):
    return plmc.Target(_garch, 4, (np.array(data["y"]), float(data["sigma1"])), inplace=True)


def _gp_poisson(q, out, x, counts):
    """Factors the kernel, and carries the factor's derivative in log ρ along."""
    n, rho, alpha, z = len(x), np.exp(q[0]), np.exp(q[1]), q[2:]
    root, slope = np.zeros((n, n)), np.zeros((n, n))
    out[0], out[1], out[2:] = 4 * rho - 25, alpha**2 / 4 - 1, z
    for i in range(n):
        for j in range(i + 1):
            gap = ((x[i] - x[j]) / rho) ** 2
            entry = np.exp(-gap / 2)
            change = gap * entry
            for k in range(j):
                entry -= root[i, k] * root[j, k]
                change -= slope[i, k] * root[j, k] + root[i, k] * slope[j, k]
            if i == j:
                root[i, i] = np.sqrt(entry + 1e-10 / alpha**2)
                slope[i, i] = change / (2 * root[i, i])
            else:
                root[i, j] = entry / root[j, j]
                slope[i, j] = (change - root[i, j] * slope[j, j]) / root[j, j]
        f = by_rho = 0.0
        for j in range(i + 1):
            f, by_rho = f + alpha * root[i, j] * z[j], by_rho + alpha * slope[i, j] * z[j]
        miss = np.exp(f) - counts[i]
        out[0] += miss * by_rho
        out[1] += miss * f
        for j in range(i + 1):
            out[2 + j] += miss * alpha * root[i, j]


def gp_poisson(data):
    args = np.array(data["x"], float), np.array(data["k"], float)
    return plmc.Target(_gp_poisson, data["N"] + 2, args, inplace=True)


def eight_schools_moments(data):
    """By quadrature over log τ: the means and sds of z, μ, log τ and τ, in that order."""
    y, sigma = np.array(data["y"], float), np.array(data["sigma"], float)
    log_tau = np.linspace(-25, 8, 6601)[:, None]
    tau = np.exp(log_tau)
    variances = sigma**2 + tau**2
    precision = 1 / 25 + (1 / variances).sum(axis=1, keepdims=True)
    mu = (y / variances).sum(axis=1, keepdims=True) / precision
    fit = (y**2 / variances + np.log(variances)).sum(axis=1, keepdims=True)
    weights = tau / (25 + tau**2) * np.exp((precision * mu**2 - fit) / 2) / np.sqrt(precision)
    pull, nothing = tau / variances, np.zeros_like(tau)
    means = np.hstack([pull * (y - mu), mu, log_tau, tau])
    within = np.hstack([1 - pull * tau + pull**2 / precision, 1 / precision, nothing, nothing])
    mean = np.average(means, axis=0, weights=weights[:, 0])
    return mean, np.sqrt(np.average(within + (means - mean) ** 2, axis=0, weights=weights[:, 0]))
