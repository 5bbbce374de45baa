"""Finds the annotations that the verifier needs, by unification. Nothing trusts it."""
