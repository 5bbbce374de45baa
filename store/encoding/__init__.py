"""Bytes: tokens, objects named by their hashes, the codec for values, and typed files."""
