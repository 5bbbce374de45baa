"""The processes that a kernel runs, and the fork server that starts them."""
