"""Job control: the work that a shell has stopped or put in the background, and the terminal that it hands over."""
