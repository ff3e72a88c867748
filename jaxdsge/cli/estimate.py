"""`jaxdsge estimate`: the mode, the draws, and their files. `var` and `pool` estimate through it too."""

import argparse
import contextlib
import os
import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jaxdsge as jd
from jaxdsge.cli import common
from jaxdsge.cli.options import given, refuse
from jaxdsge.errors import JaxdsgeError

if TYPE_CHECKING:
    from jaxdsge.store.paths import Codes
    from jaxdsge.workflow.job import Saving
    from jaxdsge.workflow.method import Method

NOT_CONVERGED = 3  # the exit status
SAMPLERS = ("nuts", "hmc", "mh", "smc")
_SAMPLING: dict[str, tuple[type | tuple[str, ...], str]] = {
    "chains": (int, "chains, or clouds of particles (default: 4)"),
    "draws": (int, "kept draws a chain or cloud (default: until the target is met)"),
    "target_ess": (float, "stop at this many effective draws and R-hat under 1.01; --draws is the cap"),
    "warmup": (int, "tuning steps of each chain, which are discarded"),
    "iterations": (int, "steps of each chain with the warm-up, in place of --draws"),
    "thin": (int, "steps for each kept draw"),
    "block_size": (int, "kept draws a chain between saves"),
    "target_acceptance": (float, "the acceptance rate that tuning aims at"),
    "max_depth": (int, "nuts, hmc: a trajectory has at most 2**N gradients"),
    "proposal": (("tuned", "fixed"), "mh: fixed is DSGE.jl's"),
    "scale": (float, "mh: the random walk's scale"),
    "mutation_steps": (int, "smc: Metropolis steps at each stage"),
    "tempering": (float, "smc: the share of effective particles that a stage keeps"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)
    common.add_data_arguments(parser)
    add_estimation_arguments(parser)
    parser.add_argument("--save-matrices", action="store_true", help="also store each draw's solution")


def add_estimation_arguments(
    parser: argparse.ArgumentParser,
    methods: Sequence[str] = SAMPLERS,
    meaning: str = "the sampler (default: hmc)",
) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FOLDER", default="save", help="root of the output tree (default: save)")
    add("--tag", metavar="WORD", help="goes into file names, to keep runs apart")
    add("--resume", action="store_true", help="continue this same command's run, if it was cut short")
    add("--overwrite", action="store_true", help="replace a run of the same name")
    add("--no-figures", action="store_true", help="draw no figures")
    add("--quiet", action="store_true", help="show no progress")

    add = parser.add_argument_group("mode").add_argument
    add("--mode-only", action="store_true", help="stop at the mode: without priors, maximum likelihood")
    add("--mode-check", action="store_true", help="draw slices of the posterior and likelihood through it")
    add("--mode", metavar="FILE", help="take this mode, with no search: ours, DSGE.jl's .h5 or Dynare's .mat")
    add("--hessian", metavar="FILE", help="take this Hessian at --mode: ours or DSGE.jl's")
    add("--mode-start", metavar="FILE", help="search from the values in such a file")
    add(
        "--starts",
        type=int,
        metavar="N",
        help="search from N starts (default: until they find nothing higher)",
    )
    add("--optimiser", choices=("bfgs", "csminwel", "lbfgs"), default="bfgs", help="(default: bfgs)")

    add = parser.add_argument_group("sampling").add_argument
    add("--method", choices=methods, help=meaning)
    for name, (kind, text) in _SAMPLING.items():
        number: dict[str, Any] = {"type": kind, "metavar": "N" if kind is int else "X"}
        add(
            f"--{name.replace('_', '-')}",
            help=text,
            **{"choices": kind} if isinstance(kind, tuple) else number,
        )
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("--covariance", metavar="RUN", help="shape the proposal by a saved run's draws, or DSGE.jl's file")
    add("--update", metavar="RUN", help="smc: start from this saved posterior on earlier data")

    add = parser.add_argument_group("cores and hosts").add_argument
    add("--cores", type=int, metavar="N", help="CPU cores to use (default: all that the process may)")
    add("--slurm", action="store_true", help="join the tasks of this Slurm step into one run")
    add(
        "--coordinator",
        metavar="HOST:PORT",
        help="where process 0 listens; --slurm needs none of these three",
    )
    add("--processes", type=int, metavar="N", help="how many take part; 1 runs alone")
    add("--process-id", type=int, metavar="N", help="this one's number, from 0")
    add(
        "--host-timeout",
        type=int,
        default=300,
        metavar="SECONDS",
        help="to wait for the others (default: 300)",
    )


def use_devices(args: argparse.Namespace) -> None:
    """Call this before anything computes."""
    from jaxdsge.inference.parallel.hosts import join_hosts, slurm_tasks

    joins = args.processes != 1 and given(args, ("slurm", "coordinator", "processes", "process_id"))
    if not joins:
        refuse(args, ("slurm", "host_timeout"), "this process runs alone")
    elif args.slurm and "SLURM_STEP_NODELIST" not in os.environ:
        raise JaxdsgeError("--slurm joins the tasks of a Slurm step, and this is none. Start it with srun.")
    # Called from a program in which JAX already runs, the default is the devices that it has.
    with contextlib.suppress(*[JaxdsgeError] * (args.cores is None)):
        jd.use_cpu_cores(args.cores)
    if joins:
        join_hosts(args.coordinator, args.processes, args.process_id, timeout=args.host_timeout)
    elif args.processes is None and (tasks := slurm_tasks()) > 1:
        print(f"Running alone. To join all {tasks} tasks of this Slurm step, add --slurm.", file=sys.stderr)


def method_from(args: argparse.Namespace) -> "Method":
    from jaxdsge.workflow.method import Method

    as_named = ("mode", "hessian", "starts", "optimiser", "mode_only", "update", "covariance")
    return Method(
        {name: vars(args)[name] for name in ("method", *_SAMPLING) if vars(args)[name] is not None},
        key=args.seed,
        start=args.mode_start,
        progress=not args.quiet,
        **{name: vars(args)[name] for name in as_named},
    )


def _settings_from(args: argparse.Namespace) -> "jd.Settings":
    return jd.Settings(
        input_root=vars(args).get("input"),
        output_root=args.out,
        tag=args.tag,
        save_matrices=vars(args).get("save_matrices", False),
        figures=not args.no_figures,
        mode_check=args.mode_check,
    )


def saving_from(args: argparse.Namespace, codes: "Codes", command: str) -> "Saving":
    """For the runs of another `command` than this."""
    from jaxdsge.workflow.job import Saving

    return Saving(_settings_from(args), codes, {"command": command}, args.resume, args.overwrite)


def show(estimate: "jd.Posterior | jd.Mode") -> None:
    if isinstance(estimate, jd.Posterior) and estimate.mode and not estimate.mode.is_maximum_likelihood:
        print("", *estimate.mode.lines(), sep="\n")
    print(f"\n{estimate!r}\n")


def status_of(*estimates: "jd.Posterior | jd.Mode") -> int:
    """For a command that has saved everything: a script must not go on as if all were well."""
    if all(estimate.converged for estimate in estimates):
        return 0
    print(f"jaxdsge: the run is saved, but has not converged (status {NOT_CONVERGED}).", file=sys.stderr)
    return NOT_CONVERGED


def run(args: argparse.Namespace) -> int:
    began = time.monotonic()
    use_devices(args)

    from jaxdsge.inference import is_main_process
    from jaxdsge.workflow.run import estimated

    common.use_compilation_cache()
    data = common.data_options(args)
    if args.data:
        data["input_root"] = None  # which then serves only to offer the user's modes and Hessians
    run = jd.Run.of(args.model, out=args.out, **common.model_options(args)).with_data(**data)
    estimate, path, *_ = estimated(
        run, method_from(args), _settings_from(args), args.resume, args.overwrite, as_flags=True
    )
    if is_main_process():
        show(estimate)
        beside = "Tables" if args.no_figures or args.mode_only else "Tables and figures"
        print(
            f"Saved {path}\n{beside} are under {path.parents[1]}. This took {time.monotonic() - began:.0f} s."
        )
    return status_of(estimate)
