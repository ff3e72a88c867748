"""`jaxdsge errors`: forecast errors, one period ahead."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.printing import show
from jaxdsge.cli.results import add_result_arguments, request_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from jaxdsge.cli.excerpt import largest_cells

    request = request_from("errors", args)
    result = jd.forecast_errors(*request.inputs, **request.options)
    errors = request.excerpt(result).array("standardised_errors")
    count = int(errors[0].count())
    largest = largest_cells(errors, 10, "error")
    show(f"The {largest.shape[1]} largest of {count} forecast errors, in standard deviations", largest)
    request.save(result)
    request.show_files()
