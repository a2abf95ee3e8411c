"""`analyze` and `cluster`, from their options to a `Result`. Start reading at `pipeline.py`."""
