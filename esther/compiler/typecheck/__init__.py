"""Terms to Core: Hindley-Milner inference with classes and structural records, elaborated to dictionary passing."""
