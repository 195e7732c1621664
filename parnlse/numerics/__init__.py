"""These numerics know no equation: compiled loops, parallel transforms, kernels and convolutions."""
