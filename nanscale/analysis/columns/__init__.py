"""Choose the columns that a model is fitted on."""
