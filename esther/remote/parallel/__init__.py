"""Pure work spread over workers: one driver, and a pool for each engine."""
