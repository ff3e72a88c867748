"""`jaxdsge check`: a model's steady state, roots and determinacy at its declared values."""

import argparse

import jaxdsge as jd
from jaxdsge.cli import common
from jaxdsge.workflow.model_source import source_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)
    common.add_data_arguments(parser)
    parser.set_defaults(out=None, quiet=True)
    parser.epilog = (
        "The exit status is 0 if the model has one stable solution and a file's own commands can run, else 1."
    )


def run(args: argparse.Namespace) -> int:
    from jaxdsge.workflow.check import description_of, model_to_check

    common.use_compilation_cache()
    choice = common.data_choice(args)
    model = model_to_check(source_of(args.model, common.model_options(args)), choice)
    print(description_of(model))  # first, since its notes may explain a failure of what follows
    check = jd.check_model(model, choice)
    print(check.findings)
    return 0 if check.ok else 1
