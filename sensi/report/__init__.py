"""Plots, the HTML report, and tables for spreadsheets and GIS."""
