"""Run as a process: python -m tests.inference.worker OUTPUT CORES [COORDINATOR PROCESSES ID]."""

import sys

import numpy as np

import jaxdsge as jd
from jaxdsge.estimation import sample_blocks
from jaxdsge.inference import join_hosts
from tests.inference.toys import DATA, EDGED

RUNS = {
    "nuts": jd.Sampling(method="nuts", chains=5, warmup=8, draws=5),
    "hmc": jd.Sampling(chains=5, warmup=8, draws=5),
    "mh": jd.Sampling(method="mh", chains=131, warmup=16, draws=20),
    "smc": jd.Sampling(method="smc", chains=1, draws=101),
}


def results():
    mode = jd.find_mode(EDGED, DATA)
    return {name: list(sample_blocks(3, EDGED, DATA, run, mode=mode))[-1].draws for name, run in RUNS.items()}


if __name__ == "__main__":
    output, cores, *hosts = sys.argv[1:]
    jd.use_cpu_cores(int(cores))
    if hosts:
        assert join_hosts(hosts[0], int(hosts[1]), int(hosts[2]), timeout=120)
    import jax

    np.savez(output, devices=jax.device_count(), **results())
