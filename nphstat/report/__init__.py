"""Frames in, tables and reports out."""

from nphstat.report._page import Report
from nphstat.report._table import Table, csv_text

__all__ = ["Report", "Table", "csv_text"]
