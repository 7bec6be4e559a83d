"""Any file of rows as typed columns: text, CSV, Excel, Parquet and clock times."""
