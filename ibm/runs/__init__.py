"""The calls that run a model: `simulate`, `estimate` and `compare`."""
