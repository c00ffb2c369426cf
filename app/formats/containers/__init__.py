"""Opening bytes as tables of text: archives, delimited text, workbooks, JSON and SAS."""
