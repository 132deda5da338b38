"""Field data: responses fitted to leavers, and the covariance in a census."""
