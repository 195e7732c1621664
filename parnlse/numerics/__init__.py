"""The numerical machinery that knows no equation: compiled loops, parallel transforms, kernels and convolutions."""
