"""Saving names, so that a redefinition reaches its users.

`recording` notes what each definition uses, `links` reads those notes, `update` checks users again and saves all in one
step, and `undo` takes a step back.
"""
