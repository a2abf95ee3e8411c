"""What makes a command safe to repeat: its identity, its checkpoints and its run."""
