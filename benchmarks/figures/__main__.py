"""Draw every figure, or those named."""

import sys

from benchmarks.figures import classics, sjodin2014, sjodin2015

for module in sjodin2014, sjodin2015, classics:
    for name, draw in vars(module).items():
        if name.startswith("figure_") and name in (sys.argv[1:] or [name]):
            draw()
