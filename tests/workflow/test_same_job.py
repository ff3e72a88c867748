"""Two joined processes that are given different jobs. Each runs this file as a program."""

import json
import socket
import subprocess
import sys

import jax.numpy as jnp
import numpy as np

import jaxdsge as jd
from jaxdsge.inference import join_hosts
from jaxdsge.model import Estimable


class Mean(Estimable):
    name = "mean"

    def __init__(self, prior_sd=1.0, variance=1.0):
        self.parameters, self.variance = (jd.Parameter("m", 0, jd.priors.Normal(0, prior_sd)),), variance

    def log_likelihood(self, params, data):
        return -jnp.sum((data - params["m"]) ** 2) / self.variance / 2


JOB = {"model": Mean(), "data": np.arange(3.0), "draws": 100, "method": "mh"}
CHANGES = {
    "the digest of the data was": {"data": np.array([0, 1, 2.001])},
    "draws was 100 and is now 200": {"draws": 200},
    "seed was not set and is now 1": {"key": 1},
    "m's prior was": {"model": Mean(prior_sd=2.0)},
    "the equations differ": {"model": Mean(variance=1.01)},
}


def refusal(job):
    try:
        jd.estimate(**job)
    except jd.JaxdsgeError as error:
        return str(error)


def test_both_refuse_and_name_the_difference():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    pair = [subprocess.Popen([sys.executable, __file__, address, n], stdout=subprocess.PIPE) for n in "01"]
    try:
        first, second = (json.loads(each.communicate(timeout=180)[0].splitlines()[-1]) for each in pair)
    finally:
        for each in pair:
            each.kill()
    assert first == second
    for expected, message in zip(CHANGES, first, strict=True):
        assert message.startswith("Process 1 was given another job") and expected in message


if __name__ == "__main__":
    process = int(sys.argv[2])
    join_hosts(sys.argv[1], 2, process, timeout=120)
    print(json.dumps([refusal(JOB | change if process else JOB) for change in CHANGES.values()]))
