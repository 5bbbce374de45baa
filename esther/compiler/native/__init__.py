"""The native tier: machine code for hot functions over Int, Real, Bool and Char.

Such code is pure, so whatever it cannot do exactly as Python would, it leaves to the Python version of the function.
`translate` makes LLVM IR, `object_code` compiles that, and `tier` decides when to, and makes the calls.
"""
