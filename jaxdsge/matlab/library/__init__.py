"""MATLAB's functions. Importing each module registers those that it defines."""

from jaxdsge.matlab.library import arrays, files, mathematics, session, solvers, strings  # noqa: F401
from jaxdsge.matlab.library.registry import BUILTINS, Call

__all__ = ["BUILTINS", "DISPLAY_ONLY", "SOLVERS", "Call"]

SOLVERS = frozenset({"fsolve", "fzero", "csolve", "dynare_solve"})
# Calls of these are passed over, arguments and all.
DISPLAY_ONLY = frozenset(
    """
    disp display fprintf printf puts fdisp fflush warning format clc more echo diary beep pause tic toc pkg
    who whos dbstop skipline dyntable disp_verbose figure subplot plot plotyy plot3 bar barh area hist
    scatter stairs stem surf mesh contour semilogx semilogy loglog fill patch line xline yline hline vline
    title sgtitle suptitle xlabel ylabel zlabel legend axis axes xlim ylim xticks yticks xticklabels datetick
    grid box hold close clf shg drawnow gca gcf set colormap colorbar orient print saveas savefig
    tiledlayout nexttile annotation histogram text
    """.split()
)
