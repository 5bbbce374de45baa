"""Random programs that are well typed and end, for the tests of the optimiser."""
