"""The answers for C: the approximations, the master equations, and the accuracy of one against the other."""
