"""What each column of a table is, and how its values become numbers.

`choice` picks the features. `guess` tells the kinds, from the `counts` of the values, the rules for
`keys`, and the answer `scales`. `values` turns a column into floats, and is the one place where a
table's gap markers apply.
"""
