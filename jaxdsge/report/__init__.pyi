from .figures import write_figures, write_mode_check
from .latex import write_mode_tables, write_tables
from .moments import moment_table
from .page import write_report

__all__ = [
    "moment_table",
    "write_figures",
    "write_mode_check",
    "write_mode_tables",
    "write_report",
    "write_tables",
]
