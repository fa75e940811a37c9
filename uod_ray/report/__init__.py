"""A run as something to look at: a page that works offline, and a summary for notebooks."""

from uod_ray.report.notebook import notebook_html
from uod_ray.report.page import Report, prepare_report, write_report

__all__ = ["Report", "notebook_html", "prepare_report", "write_report"]
