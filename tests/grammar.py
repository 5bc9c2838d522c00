"""Seeded laws, each as text and as plain scipy functions that share no code with the toolkit."""

import math
import random
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import integrate, optimize, special, stats


class Writer:
    """Draws constants, and writes up to three of them as symbols."""

    def __init__(self, seed):
        self.random, self.values, self.marks = random.Random(seed), {}, []
        self._names = self.random.sample("abckmz", 3)

    def constant(self, low, high):
        """A value, log-uniform and often a round one, and its text."""
        value = math.exp(self.random.uniform(math.log(low), math.log(high)))
        value = float(f"{value:.{self.random.choice([1, 1, 2, 3])}g}")
        value = min(max(value, low), high)
        if self._names and self.random.random() < 0.3:
            name = self._names.pop()
            self.values[name] = value
            return value, "{" + name + "}"
        return value, repr(value)

    def bump(self, unit):
        (centre, m), (share, w) = self.constant(0.3, 20), self.constant(0.01, 1)
        self.marks += [unit * centre * (1 + share * k) for k in range(-9, 10)]
        return centre, m, centre * share, f"({m}*{w})"


@dataclass
class Rate:
    """A term of a hazard rate in ``u``; ``tail`` is the limit of u times it."""

    text: str
    rate: object
    spent: object
    tail: float


def rate_term(writer, u, unit):
    (c, ct), (p, pt) = writer.constant(0.05, 4), writer.constant(0.3, 4)
    kind = writer.random.choice(
        ["flat", "power", "fading", "lomax", "growth", "decay", "hump", "bump", "peak", "logistic"]
    )
    if kind == "flat":
        return Rate(ct, lambda v: c + 0 * v, lambda v: c * v, math.inf)
    if kind == "power":
        text = f"{ct}*{u}^({pt} - 1)"
        return Rate(text, lambda v: c * v ** (p - 1), lambda v: c * v**p / p, math.inf)
    if kind in ("fading", "lomax"):
        p, pt = (1, "1") if kind == "lomax" or 0.8 < p < 1.3 else (p, pt)
        return Rate(
            f"{ct}/(1 + {u})^{pt}",
            lambda v: c * (1 + v) ** -p,
            lambda v: c * special.boxcox1p(v, 1 - p),
            c if p == 1 else math.inf if p < 1 else 0,
        )
    if kind in ("growth", "decay"):
        k, sign = (p, "") if kind == "growth" else (-p, "-")
        return Rate(
            f"{ct}*exp({sign}{pt}*{u})",
            lambda v: c * np.exp(k * v),
            lambda v: c * np.expm1(k * v) / k,
            math.inf if k > 0 else 0,
        )
    if kind == "hump":
        return Rate(
            f"{ct}*{u}^{pt}*exp(-{u})",
            lambda v: c * v**p * np.exp(-v),
            lambda v: c * special.gamma(p + 1) * special.gammainc(p + 1, v),
            0,
        )
    if kind == "logistic":
        return Rate(
            f"{ct}/(1 + exp({pt} - {u}))",
            lambda v: c * special.expit(v - p),
            lambda v: c * (np.logaddexp(0, v - p) - np.logaddexp(0, -p)),
            math.inf,
        )
    m, mt, w, wt = writer.bump(unit)
    if kind == "bump":
        return Rate(
            f"{ct}*exp(-(({u} - {mt})/{wt})^2)",
            lambda v: c * np.exp(-(((v - m) / w) ** 2)),
            lambda v: (
                c * w * math.sqrt(math.pi) / 2 * (special.erfc((m - v) / w) - special.erfc(m / w))
            ),
            0,
        )
    return Rate(
        f"{ct}/(1 + (({u} - {mt})/{wt})^2)",
        lambda v: c / (1 + ((v - m) / w) ** 2),
        lambda v: c * w * (np.arctan((v - m) / w) + math.atan(m / w)),
        0,
    )


def component(writer, u, unit):
    """A law in ``u``: the text of its density and of its survival function, and scipy's."""
    kind = writer.random.choice(
        ["exponential", "gamma", "weibull", "lomax", "fisk", "bump", "bump", "lognormal", "power"]
    )
    if kind == "bump":
        m, mt, w, wt = writer.bump(unit)
        mass, z = f"Phi({mt}/{wt})", f"({u} - {mt})/{wt}"
        law = stats.truncnorm(-m / w, math.inf, m, w)
        return f"phi({z})/({wt}*{mass})", f"Phi(-{z})/{mass}", law
    (s, st), (p, pt) = writer.constant(0.1, 10), writer.constant(0.4, 5)
    v = f"({u}/{st})"
    if kind in ("lomax", "fisk") and 1 < p < 1.2:
        p, pt = 1, "1"
    if kind == "power":
        writer.marks.append(unit * s)
        return (
            f"Piecewise(({pt}*{v}^({pt} - 1)/{st}, {u} < {st}), (0, True))",
            f"Piecewise((1 - {v}^{pt}, {u} < {st}), (0, True))",
            stats.powerlaw(p, scale=s),
        )
    density, survival, law = {
        "exponential": (f"exp(-{v})", f"exp(-{v})", stats.expon(scale=s)),
        "gamma": (
            f"{v}^({pt} - 1)*exp(-{v})/gamma({pt})",
            f"uppergamma({pt}, {v})/gamma({pt})",
            stats.gamma(p, scale=s),
        ),
        "weibull": (
            f"{pt}*{v}^({pt} - 1)*exp(-{v}^{pt})",
            f"exp(-{v}^{pt})",
            stats.weibull_min(p, scale=s),
        ),
        "lomax": (f"{pt}/(1 + {v})^({pt} + 1)", f"(1 + {v})^(-{pt})", stats.lomax(p, scale=s)),
        "fisk": (
            f"{pt}*{v}^({pt} - 1)/(1 + {v}^{pt})^2",
            f"1/(1 + {v}^{pt})",
            stats.burr12(p, 1, scale=s),
        ),
        "lognormal": (
            f"{pt}*phi({pt}*log({v}))/{v}",
            f"Phi(-{pt}*log({v}))",
            stats.lognorm(1 / p, scale=s),
        ),
    }[kind]
    return f"{density}/{st}", survival, law


@dataclass
class Stated:
    """A law's text, with braces round its symbols, and its functions in scipy."""

    template: str
    survival: object
    density: object
    has_mean: bool


def by_hazard(writer, unit, unit_text):
    u = f"(x/{unit_text})"
    terms = [rate_term(writer, u, unit) for _ in range(writer.random.randint(1, 3))]
    tail = sum(term.tail for term in terms)
    if 1 < tail < 1.2:
        # scipy could not sum a tail so heavy.
        terms, tail = [*terms, Rate("1/9", lambda v: 1 / 9, lambda v: v / 9, math.inf)], math.inf

    def survival(at):
        return np.exp(-sum(term.spent(at / unit) for term in terms))

    return Stated(
        f"hazard(({' + '.join(term.text for term in terms)})/{unit_text} + 0*x)",
        survival,
        lambda at: sum(term.rate(at / unit) for term in terms) * survival(at) / unit,
        tail > 1,
    )


def weights(writer, count):
    cuts = sorted(writer.random.sample(range(1, 20), count - 1))
    return [(high - low) / 20 for low, high in pairwise([0, *cuts, 20])]


def by_components(writer, unit, unit_text):
    parts = [
        component(writer, f"(x/{unit_text})", unit) for _ in range(writer.random.randint(1, 3))
    ]
    shares = weights(writer, len(parts))
    density, survival = (
        " + ".join(f"{share}*{part[k]}" for share, part in zip(shares, parts, strict=True))
        for k in (0, 1)
    )
    texts = [f"density(({density})/{unit_text})"] * 4
    texts += [f"survival({survival})", f"cdf(1 - ({survival}))"]
    laws = [(share, part[2]) for share, part in zip(shares, parts, strict=True)]
    heavy = (law.args[0] for _, law in laws if law.dist.name in ("lomax", "burr12"))
    return Stated(
        writer.random.choice(texts),
        lambda at: sum(share * law.sf(at / unit) for share, law in laws),
        lambda at: sum(share * law.pdf(at / unit) for share, law in laws) / unit,
        min(heavy, default=2) > 1,
    )


def by_mixture(writer, unit, unit_text):
    parts = [
        writer.random.choice([by_hazard, by_components])(writer, unit, unit_text) for _ in "12"
    ]
    pairs = list(zip(shares := weights(writer, 2), parts, strict=True))
    return Stated(
        f"mixture(weights={shares}, laws=[{', '.join(part.template for part in parts)}])",
        lambda at: sum(share * part.survival(at) for share, part in pairs),
        lambda at: sum(share * part.density(at) for share, part in pairs),
        all(part.has_mean for part in parts),
    )


class Case:
    """One law of the grammar, and its reference values."""

    def __init__(self, seed):
        writer = Writer(seed)
        self.random, (self.unit, unit_text) = writer.random, writer.constant(1e-3, 1e3)
        way = self.random.choice([by_hazard] * 2 + [by_components] * 2 + [by_mixture])
        stated = way(writer, self.unit, unit_text)
        self.values = {k: v for k, v in writer.values.items() if f"{{{k}}}" in stated.template}
        self.symbolic = stated.template.format(**{name: name for name in self.values})
        self.numeric = stated.template.format(**self.values)
        self.survival, self.density = map(
            np.errstate(all="ignore"), (stated.survival, stated.density)
        )
        self._has_mean = stated.has_mean
        scales = [np.geomspace(1e-40, 1e-3, 100), np.geomspace(1e-3, 1e3, 600)]
        scales.append(np.geomspace(1e3, 1e70, 400))
        marks = [mark for mark in writer.marks if mark > 0]
        self._edges = np.unique(np.concatenate([[0], marks, *(self.unit * s for s in scales)]))

    @cached_property
    def _areas(self):
        return np.append(0, np.cumsum(between(self.survival, self._edges[:-1], self._edges[1:])))

    def truncated_mean(self, at):
        index = np.searchsorted(self._edges, at) - 1
        return self._areas[index] + between(self.survival, self._edges[index], at)

    @property
    def mean(self):
        return self._areas[-1] if self._has_mean else math.inf

    @property
    def never_leave(self):
        return float(self.survival(np.float64(1e250)))

    def quantile(self, level):
        def gap(logarithm):
            return 1 - self.survival(np.exp(logarithm)) - level

        return math.exp(optimize.brentq(gap, -100, 500, xtol=1e-14))

    def delta_star(self, deadline, alpha, service_rate):
        """Mandelbaum & Zeltyn's Theorem 4.4."""
        at = np.float64(deadline)
        return stats.norm.isf(alpha / self.survival(at)) * (self.density(at) / service_rate) ** 0.5

    def delay(self, arrival_rate, service_rate, servers):
        def weight(at):
            return np.exp(arrival_rate * self.truncated_mean(at) - servers * service_rate * at)

        busy = arrival_rate * between(weight, self._edges[:-1], self._edges[1:]).sum()
        calls = stats.poisson(arrival_rate / service_rate)
        return busy / (calls.cdf(servers - 1) / calls.pmf(servers - 1) + busy)


def between(function, lows, highs):
    lows, widths = np.asarray(lows)[..., None], np.asarray(highs - lows)[..., None]
    return integrate.fixed_quad(lambda v: function(lows + widths * v) * widths, 0, 1, n=20)[0]
