"""The one clean-up that follows every reader."""
