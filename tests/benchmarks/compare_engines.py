"""Every CAR model by both engines, on simulated counts. Names on the command line choose among the models."""

import sys

from measuring import show
from threadpoolctl import threadpool_limits

from car_maps import MODELS, carolina, gaps
from ratemap.smoothers.registry import prepare_smoother

MAPS = {
    "31 cases in all": carolina(0.25, 0.6),
    "300 cases an area": carolina(300, 0.3),
    "7 an area; islands, suppressed and missing": carolina(7, 0.5, True, 9, [3, 40]),
}

with threadpool_limits(1):
    for model in sys.argv[1:] or MODELS:
        for name, (design, observed) in MAPS.items():
            long_run = {"method": model, "engine": "nuts", "sampling": {"draws": 8000}}
            sampled = prepare_smoother(long_run, design).fit(observed, 1.0, 2)
            means, ends = gaps(prepare_smoother(model, design).fit(observed, 1.0), sampled)
            show(f"{model}, {name} {sampled.warning}", f"{means:.3f} {ends:.3f}", "means <= 0.1 sd, ends <= 0.3 sd")
