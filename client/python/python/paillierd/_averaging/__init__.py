"""Federated averaging apart from any framework. Flower's and FLARE's adapters share it."""
