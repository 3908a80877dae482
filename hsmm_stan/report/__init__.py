"""The HTML report of `hsmm-stan report`, and the files beside it. Internal."""

from hsmm_stan.report.files import ReportFiles, write_report
from hsmm_stan.report.findings import Findings, find

__all__ = ["Findings", "ReportFiles", "find", "write_report"]
