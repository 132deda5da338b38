"""The tuned method: thinning of a Poisson stream of trials.

Every ticket is tried at the same rate, the quantum. A trial picks a point in its ticket, and carries out the event
whose rate lies at that point, or none. After each event the touched patches' tickets are made to cover their true
total rates again. So in every state each event fires at exactly its own rate, whatever the shape of the formulas, and
the process is the one that the direct method samples. Trials are memoryless, so the rest of a block may be dropped
whenever the past alone says so: at a new quantum, a timed event, or a change of method.
"""
