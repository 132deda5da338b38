"""How often each printed interval and test misses on simulated truth."""
