"""Pipelines of scikit-learn, MNE and pyRiemann steps, as functions that torch can export."""
