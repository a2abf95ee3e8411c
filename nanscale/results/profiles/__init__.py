"""Cluster profiles: what each cluster is like, from the rows and their labels, for any model.

`statistics.py` plans bins and rules on a sample, and the label pass counts them on all rows.
`profile.py` turns those cluster statistics into a profile of each cluster.
"""
