"""Tables, figures and the HTML page of an estimation."""

from jaxdsge.report.figures import write_figures, write_mode_check
from jaxdsge.report.latex import write_mode_tables, write_tables
from jaxdsge.report.moments import moment_table
from jaxdsge.report.page import write_report

__all__ = [
    "moment_table",
    "write_figures",
    "write_mode_check",
    "write_mode_tables",
    "write_report",
    "write_tables",
]
