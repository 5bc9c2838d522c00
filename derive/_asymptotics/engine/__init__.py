"""The Laplace expansion of the one integral that carries the M/M/n+G queue.

The steady state is the density ``exp(lambda*H(x) - n*mu*x)`` on the real line, where x > 0 is the
offered wait and H is continued to x < 0 by ``(1 - exp(-mu*x))/mu``. `terms` is the algebra of
local series, `regions` rescales the exponent where the mass lies, `moments` integrates the leading
shape, and `laplace` expands a weighted integral and divides it by the whole, in the `rings`.
"""
