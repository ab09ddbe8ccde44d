"""Columns and matrices from CSV files, as spreadsheets and people save them."""
