"""What an analysis leaves: the `Result`, its folder, and one module for each stored file."""
