"""The stepper: a run of sh, recorded step by step, as JSON or as a page."""
