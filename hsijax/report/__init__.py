"""HTML, JSON and figures, from finished results."""

from hsijax.report.outputs import RESULT_NAMES, Run, write_results

__all__ = ["RESULT_NAMES", "Run", "write_results"]
