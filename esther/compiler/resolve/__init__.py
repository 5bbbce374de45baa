"""Syntax tree to terms: names are looked up, operators grouped, patterns told from expressions."""
