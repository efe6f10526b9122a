"""The stages of each family of models, with its paths and reductions."""
