"""`jaxdsge errors`: forecast errors, one period ahead."""

import argparse

import jaxdsge as jd
from jaxdsge.cli.results import add_result_arguments, request_from, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result_arguments(parser)


def run(args: argparse.Namespace) -> None:
    request = request_from("errors", args)
    result = jd.forecast_errors(*request.inputs, **request.options)
    table = result.to_pandas("standardised_errors")
    largest = table.abs().max(axis=1).nlargest(8).index
    show("The periods with the largest errors, in standard deviations", table.loc[largest].sort_index())
    request.save(result, ["standardised_errors", "errors"])
    request.draw("forecast_errors", result, "forecast_errors")
