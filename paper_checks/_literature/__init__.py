"""Results of other papers about this queue, as we restate them. Each uses public names only."""
