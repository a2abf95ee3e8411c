"""Data as users see it, and the passes that every method needs: profiles, samples, outputs."""
