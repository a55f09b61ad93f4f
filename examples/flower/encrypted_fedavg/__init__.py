"""Federated averaging in which the aggregator sees only ciphertexts."""
