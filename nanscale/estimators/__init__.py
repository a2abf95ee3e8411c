"""The scikit-learn classes, and the public functions that take their input in the same way."""
