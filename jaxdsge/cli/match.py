"""`jaxdsge match`: estimates by the method of moments, or by matching impulse responses."""

import argparse
from pathlib import Path

import jaxdsge as jd
from jaxdsge.cli import common
from jaxdsge.cli.options import refuse
from jaxdsge.cli.printing import show_files
from jaxdsge.errors import JaxdsgeError

_OF_MOMENTS = ("moments", "method", "lags", "multiple", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)
    common.add_data_arguments(parser)
    add = parser.add_argument_group("matching").add_argument
    add(
        "--moments",
        nargs="+",
        metavar="PRODUCT",
        help="such as y 'var(y)' 'y*c(-1)' (default: a .mod file's, or the usual)",
    )
    add("--method", choices=("gmm", "smm"), help="default: a .mod file's, or gmm")
    add("--weighting", choices=("optimal", "diagonal", "identity"), help="of the targets")
    add("--lags", type=int, metavar="N", help="take the covariance from the data alone, by Newey and West")
    add("--multiple", type=int, metavar="N", help="smm: simulate N samples like the data")
    add("--seed", type=int, help="smm: of the simulation")
    add(
        "--responses",
        metavar="FILE",
        help="match these: columns series, shock, period, value, standard_error",
    )
    add("--out", metavar="FOLDER", default="save", help="root of the output tree (default: save)")


def run(args: argparse.Namespace) -> None:
    from jaxdsge.data.responses import read_responses
    from jaxdsge.store.paths import Outputs, require_room
    from jaxdsge.workflow.dataset_files import write_dataset
    from jaxdsge.workflow.result_files import coded

    require_room(args.out)
    model, given = common.model_from(args), {name: vars(args)[name] for name in (*_OF_MOMENTS, "weighting")}
    codes = dict(coded(given))
    if args.responses:
        for name in (*_OF_MOMENTS, "data"):
            if vars(args)[name] is not None:
                raise JaxdsgeError(
                    f"--{name} is for matching moments. Leave it out, or leave out --responses."
                )
        refuse(args, common.DATA_OPTIONS, "responses are matched, not data")
        found = jd.match_responses(
            model, *read_responses(args.responses), weighting=args.weighting or "diagonal"
        )
        codes["responses"] = Path(args.responses).stem
    else:
        given["key"] = given.pop("seed")
        found = jd.match_moments(model, common.data_from(args, model), order=args.order, **given)
        codes |= common.data_choice(args).codes(model)
    print(f"{found!r}\n")
    print(f"Targets\n{found.fit.to_string(float_format='{:.4g}'.format, max_rows=40, line_width=110)}\n")
    show_files(write_dataset(Outputs.of(args.out, model, codes), found, figures=False))
