"""What an analysis leaves: the cluster profiles, the report, and the result folder."""
