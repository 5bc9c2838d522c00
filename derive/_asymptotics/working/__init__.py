"""The working that takes a law, a scaling and a measure to a series, in one case.

`case` decides what turns on a parameter. `fixed` and `changing` read the law at `sites`, and give
it names whose values are `local`. `peak` finds where the mass lies, `means` hands each weight to
the engine, and `attempt` puts the means together.
"""
