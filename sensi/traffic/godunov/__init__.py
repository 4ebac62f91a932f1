"""The Godunov scheme with fixed turning shares: its steps, arrays and compiled kernel."""
