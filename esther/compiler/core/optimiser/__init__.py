"""The optimiser: Core to Core, one recursive group at a time, with access to all the stored code that it calls.

The linker runs `specialise`, which drives `simplify`, and then `strictness`.
No pass duplicates work, or changes which failure or effect comes first. None knows a library function by name.
"""
