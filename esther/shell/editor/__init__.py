"""The line editor. It is built on prompt_toolkit, and imported only on a terminal that can move its cursor."""
