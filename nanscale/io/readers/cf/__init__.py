"""The CF conventions, which `arrays` and `grids` apply alike to what any format's reader gives."""
