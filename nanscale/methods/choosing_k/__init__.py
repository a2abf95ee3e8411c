"""Choose the number of clusters K for a method with centres."""
