"""From a Dataset and options to the arrays that the models take."""
