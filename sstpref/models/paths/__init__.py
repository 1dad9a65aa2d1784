"""True paths behind noisy fixes: the process convolution chain of Scharf, Hooten, Johnson and Durban."""
