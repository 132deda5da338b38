"""How a replicate ended. The codes are those of the result file."""

PENDING, COMPLETE, CAPPED = 0, 1, 2
NAMES = ("pending", "complete", "capped")
