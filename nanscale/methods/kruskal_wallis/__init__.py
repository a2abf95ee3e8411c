"""Rank features by the Kruskal-Wallis statistic, exactly and out of core."""
