"""Workbooks, read by python-calamine and written by XlsxWriter."""
