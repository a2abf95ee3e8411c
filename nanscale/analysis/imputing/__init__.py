"""`Result.impute`: fill the gaps of raw rows from a model, and give them back in their form."""
