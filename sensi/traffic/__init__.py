"""The LWR traffic model on a network: fundamental diagrams, scenario rules and the Godunov kernel."""
