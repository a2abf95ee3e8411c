"""Tables that are written for people: delimited text and workbooks.

`files` turns bytes into sheets of cells, through `decoding` and `delimited`, or `workbooks`.
`header` and `body` find the table on a sheet. `numbers` reads the cells, and `cell_counts`
tells the columns' types.
"""
