"""What a job does with its items."""

from typing import Literal

Mode = Literal["map", "fold", "each", "act"]
