"""A model's parameters as the vector of scalars that Stan samples. Internal."""
