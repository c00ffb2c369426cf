"""Opening bytes as tables of text: archives, delimited text, workbooks, JSON, data sets and Parquet."""
