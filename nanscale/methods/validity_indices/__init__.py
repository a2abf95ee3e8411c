"""The ten cluster validity indices, for rows that have missing values."""
