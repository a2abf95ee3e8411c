"""What sets the clusters apart: weighted Kruskal-Wallis statistics, from exact ranks."""
