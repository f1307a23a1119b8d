"""Any record as one offline HTML page, or as figures and tables for a publication."""

from compare.reports.writing import save_figures, write_report

__all__ = ["save_figures", "write_report"]
