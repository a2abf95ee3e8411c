"""Tables that are written for people: delimited text and workbooks.

`files` turns bytes into sheets of cells, through `decoding` and `delimited`, or `workbooks`.
`header` and `body` find the table on a sheet, and `regular` is the quick way through plain rows.
`sheets` has `numbers` read the cells, and spools them; `sharing` spreads that over the workers.
Then `column_types` tells what each column holds, and `parts` reads the spool.
"""
