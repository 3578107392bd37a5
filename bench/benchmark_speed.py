"""Times `benchmark` and `calibrate_gamma` of every covariate, in units of one default `fit`."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import catebounds as cb
from fit_speed import draw, rough, smooth
from studies import head, row


def cpu_seconds(call: Callable[[], object]) -> float:
    """Give the lesser of two runs."""
    seconds = []
    for _ in range(2):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return min(seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.CateboundsWarning)
    head("Design", "Size", "CPU seconds of a fit", "`benchmark`, in fits", "`calibrate_gamma`")
    for truth in (smooth, rough):
        for size in ((5000, 20), (5000, 200)):
            model = cb.SharpCATE(n_threads=1)
            fit = cpu_seconds(partial(model.fit, **draw(truth, *size, 0)[0]))
            others = map(cpu_seconds, (partial(cb.benchmark, model), model.calibrate_gamma))
            cells = (f"{each:.2f}" for each in (fit, *(seconds / fit for seconds in others)))
            row(truth.__name__, "{:,} by {}".format(*size), *cells)
