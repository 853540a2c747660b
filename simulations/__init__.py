"""The long studies behind results/. `python -m simulations` rebuilds them all."""
