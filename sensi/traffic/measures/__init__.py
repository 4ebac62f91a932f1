"""The spec's `measures`: flow, speed, queue, delay and travel time, each as one number per run and time."""
