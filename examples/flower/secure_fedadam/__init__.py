"""FedAdam, in which the server learns only the mean of each round."""
