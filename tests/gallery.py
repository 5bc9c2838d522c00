"""Laws that the tests and the benchmarks share."""

HYPEREXPONENTIAL = "hyperexponential(weights=[1/2, 1/2], means=[1, 5])"

# Estimated from the 18,028 queued calls of February 1999 in the Technion "Anonymous Bank" data
# (Guedj & Mandelbaum), in minutes.
BANK = "piecewise_hazard(times=[1/4, 1/2, 5/4, 4], rates=[0.231, 0.19, 0.178, 0.136, 0.113])"

REGULAR = ["exponential(mean=3)", "uniform(0, 6)", HYPEREXPONENTIAL, "lomax(shape=3, scale=2)"]

NAMED = [
    *REGULAR,
    BANK,
    "uniform(1, 4)",
    "deterministic(2)",
    "erlang(shape=2, mean=3)",
    "gamma(shape=1/3, scale=5)",
    "weibull(shape=2, scale=3)",
    "weibull(shape=1/2, scale=2)",
    "weibull(shape=1.37, scale=2.5)",
    "lognormal(log_mean=1, log_sd=1)",
    "lomax(shape=1, scale=2)",
    "loglogistic(shape=2, scale=3)",
    "balking(1/10, exponential(mean=3))",
    "shifted(1/2, exponential(mean=2))",
    "mixture(weights=[1/3, 2/3], laws=[uniform(0, 2), erlang(shape=3, mean=4)])",
    "mixture(weights=[1/4, 3/4], laws=[deterministic(1), exponential(mean=4)])",
]

BY_FORMULA = [
    "cdf(1 - exp(-x - sin(x)/2))",
    "survival(exp(-x^2 - x))",
    "survival(1/4 + 3*exp(-x)/4)",
    "survival(exp(1 - exp(x)))",
    "survival(Max(0, 1 - x/4)^2)",
    "survival((1 + x)*exp(-2*x))",
    "survival(1/sqrt(1 + x))",
    "cdf(tanh(x/2))",
    "hazard(1/(1 + x) + x/10)",
    "hazard(Min(1 + x, 2))",
    "density(2*exp(-x^2)/sqrt(pi))",
    "density(2/(pi*(1 + x^2)))",
]

GALLERY = NAMED + BY_FORMULA

# One of each kind: smooth, kinks, atoms, a gap, g(0) = 0 or oo, no closed form, callers who stay.
REPRESENTATIVE = [
    "uniform(0, 6)",
    BANK,
    "uniform(1, 4)",
    "deterministic(2)",
    "weibull(shape=2, scale=3)",
    "weibull(shape=1/2, scale=2)",
    "lomax(shape=1, scale=2)",
    "balking(1/10, exponential(mean=3))",
    "survival(1/4 + 3*exp(-x)/4)",
    "hazard(1/(1 + x) + x/10)",
]
