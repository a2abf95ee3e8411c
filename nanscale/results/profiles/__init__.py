"""What each cluster is like, from rows and their labels alone. It holds for any model.

A sample gives a `StatisticsPlan` its bins and its rules. The label pass counts it on all rows, and
`profile.py` reads the counts.
"""
