"""Runs rounds, paths and folds, and builds their results."""
