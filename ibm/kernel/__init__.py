"""The compiled simulator. It sees arrays only, so a changed model needs no new compilation.

`plan` is the model, `state` a running replicate, `scratch` a worker's own memory, and `batch` what to run and where
its results go. These four need no numba. `replicates` drives the methods, which are `direct` and `thinning`.
"""
