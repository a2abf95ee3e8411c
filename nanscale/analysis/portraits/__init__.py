"""What each cluster is like, from rows and their labels alone. It holds for any model.

A sample plans the `Census`: its bins and its rules. The label pass counts it on all rows, and
`portrait.py` reads the counts.
"""
