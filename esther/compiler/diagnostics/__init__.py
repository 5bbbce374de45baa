"""Errors as data: the stages record facts, `wording` has the words, and `render` draws them."""
