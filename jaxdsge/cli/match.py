"""`jaxdsge match`: estimates by the method of moments, or by matching impulse responses."""

import argparse
from pathlib import Path

import jaxdsge as jd
from jaxdsge.cli import common
from jaxdsge.cli.options import refuse
from jaxdsge.cli.printing import show_files
from jaxdsge.cli.results import code_of, write, write_all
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
    from jaxdsge.store.results import result_digest

    require_room(args.out)
    model, given = common.model_from(args), {name: vars(args)[name] for name in (*_OF_MOMENTS, "weighting")}
    codes = {name: code_of(value) for name, value in given.items()}
    if args.responses:
        for name in (name for name in (*_OF_MOMENTS, "data") if vars(args)[name] is not None):
            raise JaxdsgeError(f"--{name} is for matching moments. Leave it out, or leave out --responses.")
        refuse(args, common.DATA_OPTIONS, "responses are matched, not data")
        found = jd.match_responses(
            model, *read_responses(args.responses), weighting=args.weighting or "diagonal"
        )
        codes["responses"] = Path(args.responses).stem
    else:
        given["key"] = given.pop("seed")
        found = jd.match_moments(model, common.data_from(args, model), order=args.order, **given)
        codes |= common.data_codes(args, model)
    print(f"{found!r}\n")
    print(f"Targets\n{found.fit.to_string(float_format='{:.4g}'.format, max_rows=40, line_width=110)}\n")
    outputs = Outputs.of(args.out, model, codes)
    files = write_all(outputs, "match", "estimates", found.to_xarray(), found.summary())
    targets = outputs.holding(result_digest(found.to_xarray())).path("match", "tables", "targets", ".csv")
    show_files([*files, write(targets, found.fit)])
