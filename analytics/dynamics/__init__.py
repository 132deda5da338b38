"""The mean densities over time: closures, fixed points and orbits."""
