"""The files of a result folder: a module writes each, and reads it back where that is needed."""
