"""The regimes. Each describes a scaling to the engine, and fills in a law's own coefficients."""
