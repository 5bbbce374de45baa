"""What the tests share: shells to type into, and the transcript runner."""
