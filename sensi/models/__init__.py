"""What turns factor values into density fields: the traffic model, or the user's own."""
