"""Tables, figures and the HTML page of an estimation."""

from jaxdsge.report._figures import write_figures
from jaxdsge.report._latex import write_tables
from jaxdsge.report._moments import moment_table
from jaxdsge.report._page import write_report

__all__ = ["moment_table", "write_figures", "write_report", "write_tables"]
